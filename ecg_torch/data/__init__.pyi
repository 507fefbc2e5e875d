from .annotated import AnnotatedRecord, RecordSet, open_database
from .fetal_simulator import simulate_abdomen
from .heart_sound_simulator import simulate_heart_sounds
from .splits import AAMI_CLASSES, DS1, DS2
from .stand_ins import SimulatedEcg, simulate_ecg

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
