"""Each job beside its peer, on the same real data. Run `python -m benchmarks`."""
