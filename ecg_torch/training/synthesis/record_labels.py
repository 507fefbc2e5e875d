"""What is known of each beat of a record: from its annotations, or from its one verdict.

With a verdict, the beats are a detector's, and their labels follow from their timing and shape.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from ecg_torch.data.ecg.beat_times import classes_of, in_rhythm
from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.data.ecg.verdicts import RHYTHM_CODES, SINUS_CODES
from ecg_torch.training.synthesis.excerpt import FS
from ecg_torch.training.synthesis.labelled import (
    ANY_BEAT,
    NO_BEAT,
    LabelledExcerpt,
    N,
    Q,
    S,
    V,
    at_rate,
    centres_of_energy,
    states_of,
)

_BY_VERDICT = {"normal": N, "noisy": N | NO_BEAT, "svt": N | S | V}
_BY_VERDICT |= dict.fromkeys(("af", "flutter", "av_block"), N | V)
_BUNDLE_BRANCH_BLOCKS = {"CLBBB", "CRBBB"}
_MAYBE_WIDE = {"IVCD", "WPW", "ILBBB", "IRBBB", "PACE", "3AVB"}
# The first of these that a strip's statements meet is its topic, where its verdict says little.
_TOPICS = {"bundle branch block": _BUNDLE_BRANCH_BLOCKS | {"IVCD", "WPW"}}
_TOPICS |= {code: {code} for code in ("PAC", "PVC", "STACH", "SARRH", "SBRAD", "1AVB")}
# Intervals, as parts of the usual one:
_OUT_OF_STEP, _EARLY, _ON_TIME = 0.75, 0.85, 0.93  # a detection that is out of step may be false
_IRREGULAR, _STEADY = 0.06, 0.05  # changes from one beat to the next
_USUAL_BEATS = 31  # of the running median that is the usual interval
_ALIKE, _UNLIKE = 0.9, 0.7  # correlations with the usual QRS, over all leads
_QRS = np.arange(-FS // 10, FS // 10 + 1)
_SLOWEST_SVT_S = 0.5


def label_record(record: AnnotatedRecord, detected: np.ndarray, patient: str) -> LabelledExcerpt:
    """A record with one verdict gives it to the beats that were `detected`."""
    leads, ratio = at_rate(record.signal, record.fs), FS / record.fs
    if record.verdict is None:
        samples, allowed = record.samples.numpy(), _annotated_classes(record)
        otherwise = NO_BEAT | (ANY_BEAT if len(record.flutter) or not len(samples) else 0)
        states = _annotated_states(record, allowed)
    else:
        samples, otherwise = detected, _BY_VERDICT.get(record.verdict, ANY_BEAT) | NO_BEAT
        allowed = _inferred_classes(record, leads, samples * ratio)
        states = _inferred_states(record, allowed)
    beats = centres_of_energy(leads[0], samples * ratio, allowed == Q)
    whole = LabelledExcerpt(leads, beats, allowed.astype(np.uint8), states, frozenset([patient]))
    topic = topic_of(record.verdict, record.statements)
    fibrillation = record.flutter.numpy() * ratio
    whole = replace(whole, otherwise=otherwise, fibrillation=fibrillation, topic=topic)
    return whole.with_leads(leads)


def topic_of(verdict: str | None, statements: Collection[str]) -> str:
    """What a record is mainly an example of."""
    met = (topic for topic, codes in _TOPICS.items() if not codes.isdisjoint(statements))
    return verdict if verdict in RHYTHM_CODES else next(met, verdict or "")


def _annotated_classes(record: AnnotatedRecord) -> np.ndarray:
    bits = 1 << classes_of(record.symbols).astype(int)
    return np.where(np.isin(record.symbols, ["Q", "?"]), ANY_BEAT | NO_BEAT, bits)


def _annotated_states(record: AnnotatedRecord, allowed: np.ndarray) -> np.ndarray:
    """Without rhythm marks, irregular normal beats may or may not be AF."""
    samples, rhythms = record.samples.numpy(), record.rhythms
    af, flutter, blocked = (in_rhythm(samples, rhythms, name) for name in ("AFIB", "AFL", "BII"))
    atrial = 1.0 * (af | flutter)
    if not rhythms and len(samples) > 2:
        steps = np.abs(np.diff(np.log(np.diff(samples).clip(min=1))))
        is_irregular = median_filter(np.pad(steps, 1, "edge"), 15) > _IRREGULAR
        near_an_s = maximum_filter1d(allowed == S, 13)
        among_many_v = median_filter(maximum_filter1d(allowed == V, 3), 15)
        atrial = np.where(is_irregular & ~near_an_s & ~among_many_v, np.nan, 0)
    # Some databases call a bundle branch block N, so that symbol does not say narrow.
    wide = np.where(np.isin(record.symbols, ["L", "R"]), 1, np.nan)
    return states_of(allowed, atrial, flutter, blocked, wide)


def _inferred_classes(record: AnnotatedRecord, leads: np.ndarray, beats: np.ndarray) -> np.ndarray:
    verdict, codes = record.verdict or "", set(record.statements)
    allowed = np.full(len(beats), _BY_VERDICT.get(verdict, ANY_BEAT | NO_BEAT))
    if len(beats) < 3:
        return allowed
    rr = np.diff(beats, prepend=2 * beats[0] - beats[1])
    lateness = rr / median_filter(rr, min(len(rr), _USUAL_BEATS), mode="mirror")
    is_known = np.arange(len(rr)) > 0
    likeness = _likeness(leads, beats, lateness) if len(leads) > 2 else np.full(len(rr), np.nan)
    is_usual = likeness > _ALIKE
    if verdict == "paced":
        allowed[is_usual & (np.abs(lateness - 1) < _STEADY)] = Q
    elif verdict == "svt" and "SR" not in codes:
        allowed[is_usual & (rr < _SLOWEST_SVT_S * FS)] = S
    elif verdict in ("af", "flutter") or (verdict == "av_block" and "3AVB" not in codes):
        allowed[is_usual] = N
    elif verdict == "other" and codes & SINUS_CODES:
        steps = rr / np.roll(rr, 1)  # in bigeminy, the usual interval may be the short one
        allowed[is_usual] = N | S
        allowed[is_usual & is_known & (lateness > _ON_TIME) & (steps > _ON_TIME)] = N
        if "PAC" in codes:
            allowed[is_usual & (lateness < _EARLY) & (steps < _EARLY)] = S
    elif verdict == "normal" and len(rr) > 10 * _USUAL_BEATS:  # which hours of it are not quite
        allowed[(rr < _OUT_OF_STEP * np.minimum(np.roll(rr, 1), np.roll(rr, -1)))] |= S | V
    if "PVC" in codes and "PAC" not in codes and verdict != "paced":
        allowed[(likeness < _UNLIKE) & (rr < _ON_TIME * np.roll(rr, -1)) & is_known] = V
    is_sure = np.isin(allowed, [S, V, Q]) | is_usual
    allowed[~is_sure & (~is_known | (lateness < _OUT_OF_STEP))] |= NO_BEAT
    return allowed


def _likeness(leads: np.ndarray, beats: np.ndarray, lateness: np.ndarray) -> np.ndarray:
    """Each QRS's correlation with the commonest of those that are not early, at the best lag."""
    places = (beats.round().astype(int)[:, None] + _QRS).clip(0, leads.shape[1] - 1)

    def shapes(lag: int) -> np.ndarray:
        x = leads[:, (places + lag).clip(0, leads.shape[1] - 1)]
        x = (x - x.mean(axis=2, keepdims=True)).transpose(1, 0, 2).reshape(len(beats), -1)
        return x / (np.linalg.norm(x, axis=1, keepdims=True) + 1e-9)

    own = shapes(0)
    alike = np.max([shapes(lag) @ own.T for lag in range(-FS // 20, FS // 20 + 1)], axis=0)
    votes = lateness.clip(max=1.2) ** 4 @ (alike > _ALIKE)
    return alike[:, votes.argmax()]


def _inferred_states(record: AnnotatedRecord, allowed: np.ndarray) -> np.ndarray:
    """A state is unknown where the statements name two rhythms that exclude each other."""
    verdict, codes = record.verdict or "", set(record.statements)
    named = {name for name, own in RHYTHM_CODES.items() if own & codes} or {verdict}
    atrial, flutter, blocked = float(verdict in ("af", "flutter")), float(verdict == "flutter"), 0.0
    if verdict == "paced":
        atrial = blocked = np.nan
    elif {"af", "flutter"} <= named:
        flutter = np.nan
    if "av_block" in named or (verdict == "other" and not codes):
        blocked = 1.0 if verdict == "av_block" else np.nan
    is_narrow = codes and codes.isdisjoint(_MAYBE_WIDE)
    wide = 1.0 if codes & _BUNDLE_BRANCH_BLOCKS else 0.0 if is_narrow else np.nan
    return states_of(allowed, atrial, flutter, blocked, wide)
