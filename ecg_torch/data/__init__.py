"""Public databases, their standard splits, and the simulator that stands in for them."""

from ecg_torch.data.annotated import AnnotatedRecord, RecordSet, open_database
from ecg_torch.data.splits import AAMI_CLASSES, DS1, DS2
from ecg_torch.dsp.synthesis import SimulatedEcg, simulate_ecg

__all__ = [
    "AAMI_CLASSES",
    "DS1",
    "DS2",
    "AnnotatedRecord",
    "RecordSet",
    "SimulatedEcg",
    "open_database",
    "simulate_ecg",
]
