"""Simulated ECGs, abdominal leads and heart sounds. `ecg_torch.data` offers them publicly."""
