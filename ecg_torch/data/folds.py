"""Deal patients into folds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_SIZE_WEIGHT = 1e-6  # of folds that lack a patient's classes alike, the emptiest takes the patient
_LEAST_PRIORITY = 0.5  # a seed scales each patient's priority by chance, from this to 1


def deal_folds(
    patients: Sequence[str],
    folds: int,
    *,
    strata: Sequence[Any] | None = None,
    counts: Sequence[Any] | None = None,
    seed: int | None = None,
    sizes: Sequence[float] | None = None,
) -> dict[str, int]:
    """Give each patient, one after another, to the fold that has least of what the patient has.

    `patients` names each record's patient. They are dealt in turn, in the order of the records'
    `strata` if those are given, so that each stratum is spread evenly. `counts` has each record's
    number of examples of each class. Patients richest in rare classes then go first, in an order
    that a `seed` varies. Folds are of equal size, or in proportion to their `sizes`. With 0
    `folds`, nobody is dealt.

    Examples:
        >>> deal_folds(["a", "b", "c", "d", "a"], 2, strata=["af", "sinus", "af", "sinus", "af"])
        {'a': 0, 'c': 1, 'b': 0, 'd': 1}
        >>> deal_folds(["a", "b", "c"], 2, counts=[[10], [30], [15]])
        {'b': 0, 'c': 1, 'a': 1}
    """
    if strata is None:
        order = list(dict.fromkeys(patients))
    else:
        ranked = sorted(zip(strata, patients, strict=True), key=lambda pair: pair[0])
        order = list(dict.fromkeys(patient for _, patient in ranked))
    shares = dict.fromkeys(order, np.ones(1))
    if counts is not None:
        table, owners = np.array(counts), np.array(patients)
        totals = table.sum(axis=0).clip(min=1)
        shares = {patient: table[owners == patient].sum(axis=0) / totals for patient in order}
        random, least = np.random.default_rng(seed), 1 if seed is None else _LEAST_PRIORITY
        order.sort(key=lambda patient: -shares[patient].max() * random.uniform(least, 1))
    loads: list[Any] = [0] * folds
    dealt = {}
    for patient in order if folds else ():
        share = shares[patient]
        fullness = np.array([np.sum(load * (share + _SIZE_WEIGHT)) for load in loads])
        dealt[patient] = int(np.argmin(fullness / (sizes or 1)))
        loads[dealt[patient]] = loads[dealt[patient]] + share
    return dealt
