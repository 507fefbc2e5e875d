"""The scores of one database, and their tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch

from ecg_torch.detect.rhythm.sequence import CLASSES
from ecg_torch.metrics.calibration import reliability
from ecg_torch.metrics.classification import ClassScores
from ecg_torch.metrics.episodes import EpisodeScores
from ecg_torch.report.runs.card import Table
from ecg_torch.report.scores import percent
from ecg_torch.training.ecg.builtin.cases import Case, af_at_true_beats, paired_labels

_N, _S, _V, _Q = map(CLASSES.index, "NSVQ")
_FEWEST_BEATS = 50  # of a class, for its score to be shown


def score_cases(cases: Sequence[Case]) -> dict[str, Any]:
    """Records with a verdict are scored as `clips`, and the others beat by beat."""
    scores: dict[str, Any] = {"records": len(cases)}
    if clips := [case for case in cases if case[0].verdict]:
        scores["clips"] = _score_clips(clips)
    if annotated := [case for case in cases if not case[0].verdict and len(case[0].samples)]:
        scores |= _score_beats(annotated)
    return scores


def _score_beats(cases: Sequence[Case]) -> dict[str, Any]:
    given, true, confidence = paired_labels(cases)
    scores = ClassScores(CLASSES)(given, true)
    false = ((true == _N) & ((given == _S) | (given == _V))).sum()
    scores["false_ectopics_per_1000"] = float(1000 * false / (true == _N).sum().clamp(min=1))
    if (labelled := given >= 0).any():
        scores["calibration"] = reliability(confidence[labelled], (given == true)[labelled])
    af = EpisodeScores()
    for truth, found in cases:
        if truth.af is not None:
            seconds = truth.samples.diff(prepend=truth.samples[:1]) / truth.fs
            af.update(af_at_true_beats(truth, found), truth.af, seconds)
    return scores | ({"af": af.compute()} if af.update_called else {})


def _score_clips(cases: Sequence[Case]) -> dict[str, Any]:
    """A clip counts as AF, or as paced, if most of its beats are."""

    def f1(verdict: str, called: list[bool]) -> float | None:
        true = [truth.verdict == verdict for truth, _ in cases]
        both = sum(one and other for one, other in zip(true, called, strict=True))
        return 2 * both / (sum(true) + sum(called)) if any(true) else None

    def mostly(flags: torch.Tensor) -> bool:
        return bool(2 * flags.sum() > len(flags))

    normal = [found for truth, found in cases if truth.verdict == "normal"]
    with_any = {
        f"normal_with_{name}": sum(bool((each.labels == label).any()) for each in normal)
        / len(normal)
        for name, label in (("v", _V), ("s", _S), ("q", _Q))
        if normal
    }
    return {
        "af_f1": f1("af", [mostly(found.in_af) for _, found in cases]),
        "paced_f1": f1("paced", [mostly(found.labels == _Q) for _, found in cases]),
        **with_any,
    }


def score_tables(caption: str, scores: Mapping[str, dict[str, Any]]) -> list[Table]:
    """`scores` are by a title, such as a database's name."""
    beats = [[title, *_beat_row(each)] for title, each in scores.items() if "f1" in each]
    header = ("Records", "Count", "S F1", "V F1", "F F1", "Q F1", "False S or V", "AF Se", "AF +P")
    about_beats = (
        f"{caption} From the raw signal, in percent; missed and false beats count as errors. False "
        "S or V are in 1,000 normal beats. AF is by the beat, and flutter counts as not AF. The "
        "calibration error is the mean gap between confidence and accuracy."
    )
    keys = ("af_f1", "paced_f1", "normal_with_v", "normal_with_s")
    clips = [
        [title, each["records"], *(percent(each["clips"].get(key)) for key in keys)]
        for title, each in scores.items()
        if "clips" in each
    ]
    tables = [
        Table(about_beats, (*header, "Calibration error"), beats),
        Table(
            f"{caption} Short recordings with one label each, in percent of the recordings.",
            ("Records", "Count", "AF F1", "Paced F1", "Normal with a V", "Normal with an S"),
            clips,
        ),
    ]
    return [table for table in tables if table.rows]


def _beat_row(scores: dict[str, Any]) -> list[object]:
    f1 = [
        scores["f1"][name] if scores["support"][name] >= _FEWEST_BEATS else None for name in "SVFQ"
    ]
    af = scores.get("af", {}).get("beats", {})
    rates = [
        af.get(key) if af.get("support") else None
        for key in ("sensitivity", "positive_predictivity")
    ]
    return [
        scores["records"],
        *map(percent, f1),
        f"{scores['false_ectopics_per_1000']:.1f}",
        *map(percent, rates),
        percent(scores.get("calibration", {}).get("expected_error")),
    ]
