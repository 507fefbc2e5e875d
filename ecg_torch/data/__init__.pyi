from .ecg.beat_times import AAMI_CLASSES
from .ecg.records import AnnotatedRecord
from .ecg.standards import DS1, DS2
from .record_set import RecordSet, open_database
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
