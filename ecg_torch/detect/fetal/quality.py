"""Decide whether a train of beats is a heart, and whose."""

import torch
from torch import Tensor

from ecg_torch.detect.fetal.beats import STRONG, FetalTrack
from ecg_torch.detect.fetal.templates import average_beat, band_pass, mean_frequency, usual_value
from ecg_torch.dsp.moving import moving_median
from ecg_torch.dsp.windows import extract_windows

MIN_BEATS = 5
_QRS_BAND_HZ = (5.0, 45.0)
_QRS_REACH_S = 0.06
_STEADY = 0.06  # median change from one interval to the next, as a share of the interval
_PROMINENT = 3.0  # the average beat's peak over the median magnitude, in the best lead
_ALIKE = 0.85  # median cosine between a beat and the average one
_NEIGHBOURS = 21
# Strengths in deviations of the background. The best track through pure noise reaches about 2.
_CLEAR = 2.6
_FAINT = 2.1
# A stretch that has faded to this share of the best ones must keep their rate to be believed.
_FADED = 0.33
_SAME_RATE = 0.15
_WEAKER, _BETWEEN = 0.33, 0.45  # of a beat's strength: under one it may be none, over the other one
AMBIGUOUS = "the fetal rate cannot be told from its half or its double"
_JITTER_S = 0.008
_NOISE_MARGIN = 1.5
_LOCK_S = 0.03
_LOCKED_SHARE = 0.4


def is_heart(x: Tensor, fs: float, beats: Tensor) -> bool:
    """Whether the beats stand out, and are steady or (as in atrial fibrillation) look alike."""
    if len(beats) < MIN_BEATS:
        return False
    band, reach = band_pass(x, fs, _QRS_BAND_HZ), round(_QRS_REACH_S * fs)
    template = average_beat(band, beats, reach)[:, None]
    height = template.abs().amax(dim=2) / usual_value(band.abs())
    if not (height > _PROMINENT).any():
        return False
    if _unsteadiness(beats) < _STEADY and len(beats) > _NEIGHBOURS:
        return True
    windows = extract_windows(band, beats, reach, reach + 1)
    likeness = torch.cosine_similarity(windows, template, dim=2).median(dim=1).values
    return bool(likeness.max() > _ALIKE)


def reliable_beats(track: FetalTrack, maternal: Tensor, fs: float) -> tuple[Tensor, str]:
    """Mark the beats to believe. If some are not, also say why."""
    none = torch.zeros_like(track.beats, dtype=torch.bool)
    seen = track.strengths != 0
    if seen.sum() < 2 * MIN_BEATS:
        return none, "too few beats were found"
    strengths = track.strengths[seen]
    local = _among_neighbours(strengths)
    best = local.quantile(0.75)
    if best < _CLEAR:
        return none, "no second heartbeat stands out from the noise"
    clear = local >= max(_CLEAR, _FADED * float(best))
    intervals = _among_neighbours(torch.gradient(track.beats.to(local))[0][seen])
    same_rate = (intervals / intervals[clear].median() - 1).abs() < _SAME_RATE
    believed = clear | ((local >= _FAINT) & same_rate)
    # Inside a run the rhythm vouches for a hidden beat, but at its ends nothing does.
    believed[[0, -1]] &= strengths[[0, -1]] > 0.25 * local[[0, -1]]
    ambiguous = _is_ambiguous(strengths, track.halfway[seen], local)
    if (believed & ~ambiguous).sum() < max(MIN_BEATS, int(believed.sum()) / 3):
        return none, AMBIGUOUS
    doubt = AMBIGUOUS if (believed & ambiguous).any() else ""
    reliable = none.masked_scatter(seen, believed & ~ambiguous)
    beats = track.beats[reliable]
    core = local >= max(_FAINT, 0.7 * float(best))
    is_strong = track.strengths[reliable].quantile(0.2) > STRONG
    beats_noise = _beats_noise(track.beats[seen], strengths, core, fs)
    is_steady = beats_noise and _unsteadiness(beats) <= _STEADY
    if not (is_strong or is_steady):
        return none, "the best candidate has no steady rhythm"
    if _locked_share(beats, maternal, fs) > _LOCKED_SHARE:
        return none, "the best candidate keeps in step with the mother's heart"
    is_whole = (believed | ambiguous)[1:-1].all()
    return reliable, doubt or (
        "" if is_whole else "the fetal heartbeat fades into the noise at times"
    )


def narrowness(x: Tensor, others: Tensor, fs: float, beats: Tensor, mother: Tensor) -> float:
    """How many times narrower the `beats` in `x` are than the `mother`'s in `others`."""
    reach = round(_QRS_REACH_S * fs)
    ours, theirs = (
        mean_frequency(average_beat(signal, train, reach), fs)
        for signal, train in ((x, beats), (others, mother))
    )
    return ours / max(theirs, 1e-9)


def _is_ambiguous(strengths: Tensor, halfway: Tensor, local: Tensor) -> Tensor:
    """Where every other beat is far weaker, or something like a beat lies between the beats."""
    pairs = torch.stack([strengths, strengths.roll(1)])
    weaker, stronger = (_among_neighbours(side) for side in pairs.aminmax(dim=0))
    alternates = (weaker < _WEAKER * stronger) & (stronger > _CLEAR + 1)
    return alternates | (_among_neighbours(halfway) > (_BETWEEN * local).clamp(min=_CLEAR))


def _beats_noise(beats: Tensor, strengths: Tensor, chosen: Tensor, fs: float) -> bool:
    """A track through noise can buy strength with jitter, and a heart has no need to."""
    count = int(chosen[1:-1].sum())
    if count < MIN_BEATS:
        return False
    jitter = torch.log1p(beats.diff(n=2).abs() / (_JITTER_S * fs))[chosen[1:-1]].mean()
    return bool(strengths[chosen].median() - 2 * jitter > _NOISE_MARGIN + 2 / count**0.5)


def _among_neighbours(values: Tensor) -> Tensor:
    half = min(_NEIGHBOURS // 2, len(values) - 1)
    mirrored = torch.nn.functional.pad(values[None], (half, half), "reflect")[0]
    return moving_median(mirrored, 2 * half + 1)[half:-half]


def _unsteadiness(beats: Tensor) -> float:
    intervals = beats.diff()
    return float((intervals.diff().abs() / intervals[1:]).median())


def _locked_share(beats: Tensor, maternal: Tensor, fs: float) -> float:
    """The largest share of beats at one delay from the mother's last or next beat."""
    following = torch.searchsorted(maternal, beats + round(2 * _LOCK_S * fs))
    index = torch.stack([following - 1, following]).clamp(0, len(maternal) - 1)
    delays = beats - maternal[index]
    alike = (delays[:, :, None] - delays[:, None]).abs() <= _LOCK_S * fs
    return float(alike.sum(dim=2).max()) / len(beats)
