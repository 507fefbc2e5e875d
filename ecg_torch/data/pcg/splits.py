"""Splits of heart sounds that keep each patient on one side."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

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
    patients = dict(zip(murmur_strata(records, f"split {seed}"), records, strict=True))
    for _, keys in groupby(sorted(patients), key=lambda key: key[0]):
        stratum = [patients[key].patient for key in keys]
        tested.update(stratum[: round(test_share * len(stratum))])
    return (
        [record for record in records if record.patient not in tested],
        [record for record in records if record.patient in tested],
    )


def murmur_strata(records: Sequence[HeartSoundRecord], salt: str) -> list[tuple[str, bytes]]:
    """Keys that sort the records by their patient's murmur, and then shuffle the patients.

    Adding other patients does not change that order.
    """
    labels = defaultdict(set)
    for record in records:
        labels[record.patient].add(record.label or "unknown")
    kinds = {name: min(each - {"normal", "unknown"} or each) for name, each in labels.items()}
    return [
        (kinds[record.patient], hashlib.sha256(f"{salt} {record.patient}".encode()).digest())
        for record in records
    ]
