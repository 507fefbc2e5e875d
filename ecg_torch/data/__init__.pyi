from .ecg.records import AnnotatedRecord, RecordSet, open_database
from .ecg.standards import AAMI_CLASSES, DS1, DS2
from .simulators import SimulatedEcg, simulate_abdomen, simulate_ecg, simulate_heart_sounds

__all__ = [
    "AAMI_CLASSES",
    "DS1",
    "DS2",
    "AnnotatedRecord",
    "RecordSet",
    "SimulatedEcg",
    "open_database",
    "simulate_abdomen",
    "simulate_ecg",
    "simulate_heart_sounds",
]
