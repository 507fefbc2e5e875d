"""From abdominal leads to the fetal ECG."""
