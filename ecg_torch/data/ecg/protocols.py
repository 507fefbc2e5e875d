"""Seeded ways to divide annotated beats into training, validation and test beats."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ecg_torch.data.ecg.standards import DS2
from ecg_torch.data.folds import deal_folds
from ecg_torch.data.patients import check_split, group_by_patient
from ecg_torch.errors import EcgTorchError

UNUSED, TEST, TRAIN_ONLY = -3, -2, -1  # any other role is the number of a validation fold

Labels = Mapping[str, np.ndarray]  # record -> each beat's class, -1 if it has none
Roles = dict[str, np.ndarray]


@dataclass(frozen=True)
class Split:
    """Each beat's role. `short` lists the draws for which there were too few beats."""

    roles: Roles
    short: tuple[str, ...] = ()


def draw_by_class(
    labels: Labels, classes: Sequence[str], *, train: int, validation: int, test: int, seed: int
) -> Split:
    """Draw that many beats of each class from all records together, or fewer in proportion."""
    random = np.random.default_rng(seed)
    pooled = np.concatenate(list(labels.values()))
    roles, short = np.full(len(pooled), UNUSED), []
    quota = {TRAIN_ONLY: train, 0: validation, TEST: test}
    for index, name in enumerate(classes):
        members = random.permutation(np.flatnonzero(pooled == index))
        if len(members) < sum(quota.values()):
            short.append(f"{name} ({len(members)})")
        for role, drawn in _deal(members, quota):
            roles[drawn] = role
    ends = np.cumsum([len(values) for values in labels.values()])[:-1]
    return Split(dict(zip(labels, np.split(roles, ends), strict=True)), tuple(short))


def draw_by_record(
    labels: Labels, quotas: Mapping[str, tuple[int, int]], *, folds: int, seed: int
) -> Split:
    """`quotas` maps a record to a class and a count: so many beats train, and as many test."""
    random = np.random.default_rng(seed)
    roles = {record: np.full(len(values), UNUSED) for record, values in labels.items()}
    short, dealt = [], 0
    for record, (label, count) in quotas.items():
        members = random.permutation(np.flatnonzero(labels[record] == label))
        if len(members) < 2 * count:
            short.append(f"record {record} ({len(members)})")
        (_, training), (_, testing) = _deal(members, {TRAIN_ONLY: count, TEST: count})
        roles[record][training] = (dealt + np.arange(len(training))) % folds
        roles[record][testing] = TEST
        dealt += len(training)
    return Split(roles, tuple(short))


def split_by_patient(
    labels: Labels,
    train: Sequence[str],
    test: Sequence[str],
    *,
    folds: int,
    seed: int,
    patients: Mapping[str, str] | None = None,
) -> Split:
    """Whole records train or test. Each training patient lies in one validation fold."""
    if both := sorted(set(train) & set(test)):
        raise EcgTorchError(f"Record {', '.join(both)} is listed for both training and testing.")
    if len(train) < 2 or folds < 2:
        raise EcgTorchError("Validation by patient needs two or more training records and folds.")
    first_of = {name: each[0] for each in group_by_patient(train, patients or {}) for name in each}
    n_classes = 1 + max(labels[name].max(initial=0) for name in train)
    counts = [np.bincount(labels[name] + 1, minlength=n_classes + 1)[1:] for name in first_of]
    dealt = deal_folds(list(first_of.values()), folds, counts=counts, seed=seed)
    assigned = {name: dealt[first] for first in dealt for name in train if first_of[name] == first}
    assigned.update(dict.fromkeys(test, TEST))
    return Split({name: np.where(labels[name] < 0, UNUSED, assigned[name]) for name in assigned})


def check_ecg_split(patients: Mapping[str, str], train: Sequence[str], test: Sequence[str]) -> str:
    """As `check_split`, but the field's standard split stands although 201 and 202 are one man."""
    if "201" in train and {*train} & {*DS2} == set() and {*test} <= {*DS2} and len(test) > 1:
        patients = {**patients, "202": "mitdb/202"}
    return check_split(patients, train, test)


def _deal(members: np.ndarray, quota: dict[int, int]) -> Iterator[tuple[int, np.ndarray]]:
    ends = np.cumsum(list(quota.values()))
    ends = np.round(ends * min(1, len(members) / max(ends[-1], 1))).astype(int)
    return zip(quota, np.split(members, ends)[:-1], strict=True)
