from .checkpoints.checkpoint import load_checkpoint
from .readers import read_audio, read_leads, read_recording

__all__ = ["load_checkpoint", "read_audio", "read_leads", "read_recording"]
