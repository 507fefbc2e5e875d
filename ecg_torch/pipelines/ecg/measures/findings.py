"""Decide whether a recording has a heart rate, and say what its user must know."""

from collections.abc import Sequence

from ecg_torch.detect.qrs.conditioning import BRIDGED_S
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.quality.signal_quality import NO_BEATS, NOISE, REASONS
from ecg_torch.pipelines.ecg.beats.scan import Scan
from ecg_torch.pipelines.ecg.result import (
    EPISODE_NAMES,
    FEWEST_BEATS_FOR_A_RATE,
    Analysis,
    Episode,
    Skipped,
    clock,
    length_s,
)

_USUAL_HUMAN_RATES = (30.0, 200.0)
_MOSTLY_SKIPPED = 0.5
_MOST_MISSED = 0.25  # complexes for each RR interval
_MOST_DOUBT, _MOST_DISPUTED = 0.04, 0.04  # for each beat
_LONG_PAUSE_S, _LONG_UNREAD_S = 3.0, 10.0
_LEAST_CLIPPED = 0.1  # samples for each beat


def heart_rate(
    analysis: Analysis, detector: Detector, missed: float
) -> tuple[float | None, list[str]]:
    """`missed` is the number of undetected complexes for each RR interval."""
    rr = analysis.rr[~analysis.after_gap]
    check = (
        f"Check that the lead is an ECG and that {analysis.fs:g} Hz is its sampling rate "
        "(--fs); for a small animal, set --heart-rate-range."
    )
    if analysis.status == "unusable":
        reasons = ", ".join(dict.fromkeys(stretch.reason for stretch in analysis.skipped))
        return None, [
            f"The signal is unusable ({reasons}), so it has no heart rate. It is not an ECG, an "
            f"electrode is loose, or the heart makes no QRS complexes, as in asystole. {check}"
        ]
    if len(rr) < FEWEST_BEATS_FOR_A_RATE - 1:
        count = len(analysis.samples)
        return None, [
            f"Found {count} beat{'' if count == 1 else 's'} in {analysis.duration:.3g} s at "
            f"{analysis.fs:g} Hz. The heart rate is undefined, since it needs "
            f"{FEWEST_BEATS_FOR_A_RATE} beats in a row."
        ]
    if missed > _MOST_MISSED:
        return None, [
            "More complexes lie between the beats that were found, so no rate is given. "
            f"The heart seems too fast, or its QRS too narrow, for the detector. {check}"
        ]
    rate, (low, high) = 60 / float(rr.mean()), detector.heart_rate_range
    found = f"The beats come at {rate:.0f} a minute"
    if not low <= rate <= high:
        return None, [f"{found}, outside {low:g} to {high:g}, so no rate is given. {check}"]
    warnings = []
    if detector.speed == 1 and not _USUAL_HUMAN_RATES[0] <= rate <= _USUAL_HUMAN_RATES[1]:
        warnings.append(f"{found}, which is unusual for a person. {check}")
    fibrillation_s = analysis.seconds_of("vf")
    if analysis.usable_s < _MOSTLY_SKIPPED * (analysis.duration - fibrillation_s):
        share = analysis.usable_s / analysis.duration
        warnings.append(f"Only {share:.0%} of the recording is usable. {check}")
    return rate, warnings


def rhythm_warnings(analysis: Analysis, flat: Sequence[Skipped], speed: float) -> list[str]:
    """What was seen of a heart that may have stopped pumping, the gravest first."""
    warnings = []
    if fibrillation := analysis.episodes_of("vf"):
        warnings.append(
            f"Ventricular flutter or fibrillation (VF) was seen {_when(fibrillation)}. The beats "
            "and the rate are those of the rest. Heavy artefact can look alike."
        )
    pauses = analysis.episodes_of("pause")
    if long := [pause for pause in pauses if length_s(pause) >= _LONG_PAUSE_S / speed]:
        warnings.append(
            f"The beats stop {_when(long)}, while the lead still looks attached. This may be "
            "asystole or a loose electrode."
        )
    if flat:
        warnings.append(
            f"The signal is constant {_when(flat)}. This may be a loose electrode, lost data or "
            "asystole."
        )
    unread = [
        stretch
        for stretch in analysis.skipped
        if stretch.reason in (REASONS[NOISE - 1], REASONS[NO_BEATS - 1])
        and length_s(stretch) >= _LONG_UNREAD_S / speed
        and not any(start <= stretch.start_s < end for start, end, _ in long)
    ]
    if unread and len(analysis.samples):
        warnings.append(
            f"No beats could be told {_when(unread)}. Noise or a loose electrode may hide any "
            "rhythm there, asystole too."
        )
    return warnings


def list_findings(analysis: Analysis) -> list[str]:
    """A sentence on each kind of episode, the gravest first, and one on ectopic beats."""
    sentences, counts = [], analysis.counts
    for kind, name in EPISODE_NAMES.items():
        if episodes := analysis.episodes_of(kind):
            burden = (
                f", a burden of {analysis.af_burden:.1%}"
                if kind == "af" and analysis.af_burden
                else ""
            )
            sentences.append(f"{name.capitalize()} {_when(episodes)}{burden}.")
    if not sentences:
        sentences.append(
            "No episode of AF, pacing, runs or other rhythms that are sought was found."
        )
    total = len(analysis.samples)
    ectopic = [
        f"{counts[label]:,} {label} ({counts[label] / total:.1%})"
        for label in "VSF"
        if label in counts
    ]
    return [*sentences, f"Ectopic beats: {', '.join(ectopic) or 'none'}."]


def quality_warnings(scan: Scan, detector: Detector, has_rate: bool) -> list[str]:
    warnings, beats = [], len(scan.beats)
    if scan.overflows:
        warnings.append(
            f"The values overflow their converter: {scan.overflows} times they wrap from one end "
            "of its range to the other. Beats were sought with that undone, but their shapes are "
            "distorted. Record with less gain, or check the integer type of the export."
        )
    if scan.clipped > _LEAST_CLIPPED * beats > 0:
        warnings.append(
            f"{scan.clipped} samples are clipped at the limit of the converter, and such clipping "
            "distorts the beats. Record with less gain."
        )
    if has_rate and scan.doubt > _MOST_DOUBT * beats:
        warnings.append(
            "The rate rests on doubtful beats: in this noise or artefact, about "
            f"{scan.doubt / beats:.0%} may be false or missed. Check the strips, or try another "
            "lead."
        )
    if has_rate and scan.disputed > max(1, _MOST_DISPUTED * beats):
        warnings.append(
            f"The rate rests on doubtful beats: {type(detector).__name__} and the default detector "
            f"disagree on {scan.disputed} of them. Compare with --detector default."
        )
    if scan.bridged:
        warnings.append(
            f"{scan.bridged} missing samples, in gaps of at most "
            f"{1000 * BRIDGED_S / detector.speed:.0f} ms, were bridged by straight lines."
        )
    return warnings


def _when(stretches: Sequence[Episode | Skipped]) -> str:
    longest, total = max(stretches, key=length_s), sum(map(length_s, stretches))
    span = f"for {length_s(longest):.1f} s from {clock(longest.start_s)}"
    if len(stretches) == 1:
        return span
    return f"{len(stretches)} times, {total:.0f} s in all, at the longest {span}"
