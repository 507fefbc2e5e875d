"""Splits of heart sounds that keep each patient on one side."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

from ecg_torch.data.pcg.labelled import HeartSoundRecord
from ecg_torch.errors import EcgTorchError


def split_by_patient(
    records: Sequence[HeartSoundRecord],
    *,
    test_share: float = 0.3,
    seed: int = 0,
    test_only: Sequence[str] = (),
) -> tuple[list[HeartSoundRecord], list[HeartSoundRecord]]:
    """Return training and test records, with `test_share` of each kind of patient in the test.

    A patient with any label in `test_only` is always tested.
    """
    if not 0 < test_share < 1:
        raise EcgTorchError(f"data.test_share must lie between 0 and 1, not {test_share}.")
    tested = {record.patient for record in records if record.label in test_only}
    for patients in _shuffled_strata(records, f"split {seed}"):
        tested.update(patients[: round(test_share * len(patients))])
    return (
        [record for record in records if record.patient not in tested],
        [record for record in records if record.patient in tested],
    )


def patient_folds(records: Sequence[HeartSoundRecord], folds: int, seed: int) -> list[int]:
    """Give each record its patient's fold, dealing each kind of patient out evenly."""
    dealt = [patient for kind in _shuffled_strata(records, f"folds {seed}") for patient in kind]
    fold_of = {patient: place % folds for place, patient in enumerate(dealt)}
    return [fold_of[record.patient] for record in records]


def _shuffled_strata(records: Sequence[HeartSoundRecord], salt: str) -> list[list[str]]:
    """Patients grouped by their murmur, in an order that adding other patients does not change."""
    labels = defaultdict(set)
    for record in records:
        labels[record.patient].add(record.label or "unknown")
    strata = defaultdict(list)
    for patient in sorted(labels, key=lambda p: hashlib.sha256(f"{salt} {p}".encode()).digest()):
        findings = labels[patient] - {"normal", "unknown"}
        strata[min(findings or labels[patient])].append(patient)
    return [strata[kind] for kind in sorted(strata)]
