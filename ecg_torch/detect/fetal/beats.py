"""Find the fetal beats in what is left of the leads once the mother's ECG is cancelled."""

from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.fetal.matcher import FetalMatcher, level_gain
from ecg_torch.detect.fetal.templates import band_pass, place_beats, usual_value
from ecg_torch.detect.fetal.tracking import RhythmPrior, track_beats
from ecg_torch.dsp.moving import moving_average, moving_median
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.learn.fastica import FastICA

_RHYTHM = RhythmPrior(shortest=0.26, longest=1.0, cell=0.02, stiffness=2.5, jitter=0.008)
_FIRST_RHYTHM = _RHYTHM._replace(shortest=0.3, longest=0.7, stiffness=1.0)
_WIDEST = _RHYTHM._replace(shortest=0.18, longest=1.6)  # 40 to 300 a minute, with room to vary
_SLOW = _WIDEST._replace(shortest=0.7, cell=0.04, jitter=0.016)
_LOOSE = _WIDEST._replace(stiffness=1.0)
STRONG = 4.5  # deviations of the background, from which a beat needs no rhythm to vouch for it
_OTHER_RATE, _SHARED = 1.45, 0.7  # the least factor between rival rates, and their beats in common
_NEARBY_BEATS = 15
_BAND_HZ = (12.0, 100.0)
_QRS_S = 0.02
_MATERNAL_REACH_S = 0.08
_CANDIDATES = 4
_PASSES = 2
_BREAK_EVEN = 0.4  # of the usual beat; below a half, or skipping weak beats would pay
_MAX_EVIDENCE = 16.0  # so that no single artefact outweighs the rhythm


class FetalTrack(NamedTuple):
    """Beat samples, their `offsets` in fractions of a sample, and their `strengths` over noise.

    `halfway` is the strength midway between each beat and the one before it.
    """

    beats: Tensor
    offsets: Tensor
    strengths: Tensor
    halfway: Tensor


def find_fetal_beats(
    residual: Tensor, fs: float, maternal: Tensor, ica: FastICA, *, is_slow: bool = False
) -> FetalTrack:
    """Track every lead and independent component, and refine the best tracks on all leads.

    The choice comes after detection, by evidence and regularity. There is always a track, also
    in noise: `reliable_beats` says what to believe. `is_slow` seeks a heart under 85 a minute.
    """
    band = band_pass(residual, fs, _BAND_HZ)
    band = band * _maternal_discount(band, fs, maternal)
    level = level_gain(band, fs)
    sources = level_gain(torch.cat([ica(level).sources, level]), fs)
    peaks = 2 * (moving_average(sources.square(), round(_QRS_S * fs)).clamp(min=0).sqrt() - 1)
    first, rhythm = (_SLOW._replace(stiffness=1.0), _SLOW) if is_slow else (_FIRST_RHYTHM, _RHYTHM)
    tracks = [track_beats(evidence, fs, first) for evidence in peaks]
    tracks.sort(key=lambda track: -track[1])
    matcher = FetalMatcher(band, fs)
    refined = [
        _follow(matcher.match(beats), beats, fs, rhythm) for beats, _ in tracks[:_CANDIDATES]
    ]
    beats, _ = max(refined, key=lambda track: track[1])
    for _ in range(_PASSES):
        likeness = matcher.match(beats)
        beats, _ = _follow(likeness, beats, fs, rhythm)
    if (rival := _rival_rate(likeness, beats, fs)) is not None:
        likeness, interval = matcher.match(rival), float(rival.diff().median()) / fs
        around = _between(interval / _OTHER_RATE, interval * _OTHER_RATE)
        beats, _ = _follow(likeness, rival, fs, around)
    if len(beats) > 1 and likeness[beats].median() > STRONG:
        beats = _free_of_the_rhythm(likeness, beats, fs)
    middles, reach = (beats + beats.roll(1)) // 2, round(_QRS_S * fs / 2)
    halfway = extract_windows(likeness, middles, reach, reach + 1).amax(dim=1)
    return FetalTrack(beats, _peak_offsets(likeness, beats), matcher.strengths(beats), halfway)


def _rival_rate(likeness: Tensor, beats: Tensor, fs: float) -> Tensor | None:
    """A train with only some of these beats, or with more between them, if that explains more.

    n beats of strength s explain n s², so a train loses by skipping beats, and by inventing them.
    """
    if len(beats) < 4:
        return None

    def explained(train: Tensor) -> float:
        strengths = likeness[train]
        return len(train) * float(strengths.clamp(max=strengths.quantile(0.75)).mean().relu()) ** 2

    interval, strengths, rivals = float(beats.diff().median()) / fs, likeness[beats], []
    if interval * _OTHER_RATE < _WIDEST.longest:
        strongest = beats[strengths >= strengths.quantile(0.67)]
        rivals.append(_follow(likeness, strongest, fs, _between(interval * _OTHER_RATE, 9))[0])
    if interval / _OTHER_RATE > _WIDEST.shortest:
        rivals.append(_follow(likeness, beats, fs, _between(0, interval / _OTHER_RATE))[0])
    related = [
        rival
        for rival in rivals
        if len(rival) > 3
        and _in_common(rival, beats, fs) > _SHARED * min(len(rival), len(beats))
        and explained(rival) > explained(beats)
    ]
    return max(related, key=explained, default=None)


def _free_of_the_rhythm(likeness: Tensor, beats: Tensor, fs: float) -> Tensor:
    """Follow strong beats wherever they come: early, late, or at a sudden new rate."""
    loose, _ = _follow(likeness, beats, fs, _LOOSE)
    reach = round(_QRS_S * fs)
    shared = beats[(beats[:, None] - loose).abs().amin(dim=1) <= reach]
    if not len(shared):
        return beats
    nearby = moving_median(likeness[shared], _NEARBY_BEATS)

    def tally(train: Tensor) -> tuple[Tensor, Tensor]:
        """Each beat's stretch between shared beats; each stretch's strong, fair and weak ones."""
        stretch, strengths = torch.searchsorted(shared + reach, train), likeness[train]
        usual = nearby[stretch.clamp(max=len(shared) - 1)]
        grade = (strengths <= (0.6 * usual).clamp(min=STRONG)).long() + (strengths < 0.2 * usual)
        return stretch, (3 * stretch + grade).bincount(minlength=3 * len(shared) + 3).view(-1, 3).T

    # Stretch by stretch, so that one clear ectopic frees no noise elsewhere from the rhythm.
    (own, (strong, _, weak)), (other, free) = tally(beats), tally(loose)
    is_freed = (free[0] > strong - weak) & (4 * (free[1] + free[2]) < free[0])
    return torch.cat([beats[~is_freed[own]], loose[is_freed[other]]]).sort().values


def _between(shortest: float, longest: float) -> RhythmPrior:
    return _WIDEST._replace(
        shortest=max(shortest, _WIDEST.shortest), longest=min(longest, _WIDEST.longest)
    )


def _in_common(first: Tensor, second: Tensor, fs: float) -> int:
    return int(((first[:, None] - second).abs().amin(dim=1) <= _QRS_S * fs).sum())


def _follow(
    likeness: Tensor, beats: Tensor, fs: float, rhythm: RhythmPrior
) -> tuple[Tensor, float]:
    """Track the log-likelihood ratio of a beat as strong as those found so far."""
    reach = round(_QRS_S * fs)
    expected = usual_value(extract_windows(likeness, beats, reach, reach + 1).amax(dim=1))
    size = (likeness / expected.clamp(min=1)).clamp(min=0)
    size = torch.minimum(size, 1 + 0.2 * (size - 1))
    evidence = expected.square().clamp(max=_MAX_EVIDENCE) * (size - _BREAK_EVEN)
    return track_beats(evidence.where(likeness != 0, 0), fs, rhythm)


def _maternal_discount(band: Tensor, fs: float, maternal: Tensor) -> Tensor:
    """Gains that bring the remains of the mother's QRS down to the level of the background."""
    reach = round(_MATERNAL_REACH_S * fs)
    power = moving_average(band.square(), round(_QRS_S * fs))
    around = extract_windows(power, maternal, reach, reach + 1).median(dim=1, keepdim=True).values
    excess = (around / usual_value(power)[..., None] - 1).nan_to_num(0).clamp(min=0)
    placed = place_beats(excess.expand(-1, len(maternal), -1), maternal, reach, band.shape[1])
    return (1 + placed).rsqrt()


def _peak_offsets(likeness: Tensor, beats: Tensor) -> Tensor:
    before, peak, after = extract_windows(likeness, beats, 1, 2).T
    return (0.5 * (before - after) / (before - 2 * peak + after)).nan_to_num(0).clamp(-0.5, 0.5)
