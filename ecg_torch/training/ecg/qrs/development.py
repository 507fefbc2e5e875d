"""The records that the detectors and the delineator were fitted to, or tuned on."""

from ecg_torch.data.ecg.standards import DS1
from ecg_torch.io.checkpoints.training_records import TrainingRecord

# fmt: off
DEVELOPMENT = {
    "mitdb": (*DS1, "102", "104", "107"),
    "svdb": tuple(map(str, (800, 804, 806, 808, 812, 821, 823, 827, 829, 841, 845, 847, 849, 851,
                            853, 857, 859, 861, 865, 867, 869, 873, 875, 877, 881, 883, 885,
                            889, 891, 893))),
    "nstdb": ("118e00", "118e06", "118e12"),
    "cudb": tuple(f"cu{number:02}" for number in range(1, 36, 2)),
    "ludb": tuple(map(str, range(1, 40, 2))),
}
# fmt: on


DEVELOPMENT_RECORDS = [
    TrainingRecord(database, name) for database, names in DEVELOPMENT.items() for name in names
]
