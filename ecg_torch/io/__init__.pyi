from .checkpoints.checkpoint import Checkpoint, load_checkpoint
from .checkpoints.saving import save_checkpoint
from .readers import read_audio, read_leads, read_recording

__all__ = [
    "Checkpoint",
    "load_checkpoint",
    "read_audio",
    "read_leads",
    "read_recording",
    "save_checkpoint",
]
