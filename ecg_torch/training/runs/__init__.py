"""Settings, run folders, ranks and resuming: what every task runs in."""
