"""From an ECG to beats, labels and a heart rate."""
