"""A heart-sound recording with what is known about it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from torch import Tensor

from ecg_torch.data.listing import Listing
from ecg_torch.recording import Recording


@dataclass(frozen=True)
class HeartSoundRecord:
    """One recording. `label` is None where unknown; linked visits share one `patient`.

    `annotation` has a row (start in s, end in s, state) for each annotated state, numbered as in
    `STATES`, and no rows where there is none. A database may name the `source` clinic, rate whether
    the quality `is_good`, and mark the start and end of `noise`.
    """

    name: str
    patient: str
    label: str | None
    annotation: Tensor
    open: Callable[[], Recording]
    source: str = ""
    is_good: bool = True
    noise: tuple[tuple[float, float], ...] = ()


def as_listing(
    records: Iterable[HeartSoundRecord], notes: Sequence[str] = (), *, has_patients: bool = True
) -> Listing:
    named = {record.name: record for record in records}
    patients = {name: record.patient for name, record in named.items() if has_patients}
    return Listing(named, patients, tuple(notes))
