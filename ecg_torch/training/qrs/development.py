"""The records on which the detectors and the delineator were trained, tuned or inspected."""

from ecg_torch.data.ecg.standards import DS1
from ecg_torch.data.record_set import RecordSet

# fmt: off
DEVELOPMENT = {
    "mitdb": (*DS1, "102", "104"),
    "svdb": tuple(map(str, (800, 804, 808, 812, 823, 827, 841, 845, 849, 853,
                            857, 861, 865, 869, 873, 877, 881, 885, 889, 893))),
    "nstdb": ("118e00", "118e06", "118e12"),
    "ludb": tuple(map(str, range(1, 40, 2))),
}
# fmt: on


def development_records(database: RecordSet) -> tuple[str, ...]:
    return () if database.simulated else DEVELOPMENT.get(database.name, ())
