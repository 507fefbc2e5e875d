"""Find the stretches of a recording from which no rate or count should be taken."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.qrs.conditioning import inside_runs, long_gaps, runs_to_mask
from ecg_torch.detect.qrs.detector import HUMAN_HEART_RATES, SHORTEST_S, Detector, outside_gaps
from ecg_torch.detect.qrs.framing import BLOCK, RATE
from ecg_torch.detect.qrs.front_end import to_input_positions, to_samples, to_working_positions
from ecg_torch.detect.qrs.network import frame_inputs
from ecg_torch.detect.qrs.template import Evidence, TemplateDetector, locate_beats
from ecg_torch.detect.qrs.version1.detector import CandidateDetector
from ecg_torch.detect.quality.agreement import compare_leads
from ecg_torch.detect.rhythm.fibrillation import (
    BEATING,
    fibrillation_ensemble,
    find_fibrillation,
    rhythm_chances,
)
from ecg_torch.devices import full_precision
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.dsp.ragged import (
    ROW,
    clamp_to_rows,
    in_each_lead,
    join_positions,
    row_bounds,
    split_positions,
    values_at,
    windows_at,
)
from ecg_torch.shipped import like, load_shipped

REASONS = (
    "missing samples",
    "flat signal",
    "noise",
    "no beats found",
    "ventricular flutter or fibrillation",
)
MISSING, FLAT, NOISE, NO_BEATS, FIBRILLATION = range(1, len(REASONS) + 1)

PAUSE_S = 2.0
QUIET = 0.5  # of the beats beside it: a stretch that stays lower hides no beat
_AFTER_BEAT_S, _BEFORE_BEAT_S = 0.5, 0.25  # that belong to its waves
_DOUBT_REACH_S, _SPOILT_S = 4.0, 1.0  # on each side: where doubt is summed, and what it spoils
_MOST_DOUBT = 0.45  # expected wrong verdicts for each beat
_SAME_BEAT_S = 0.15  # of two detectors
# Another detector is lost where it disputes this share of the beats, and the judge has this much
# doubt for each. On a clean signal a dispute is not due to noise, and gets a warning instead.
_MOST_DISPUTED, _SOME_DOUBT = 0.2, 0.02
_LONGEST_PAUSE_S = 12.0
_MOST_HIDDEN, _LOWER = 0.25, 0.75  # expected beats, and level, in a pause that is not quiet
_WIDEST_S = 3.0  # that a silence is widened by
_SURE = 0.99  # the detector carries a rhythm on into noise, with less belief than this
_FEWEST_BEATS = 4  # between two unusable stretches
_PEAK_S = 0.05  # on each side of a beat, where its height is taken


class Survey(NamedTuple):
    """What was found in a batch of recordings, by position.

    `codes` has one a sample. `doubt` is the chance that the judge's verdict on each of the
    `candidates` is wrong. `disputed` are the beats that it or the reader found, but not both.
    `agreement` is that of `compare_leads`, as `(2, recordings)`.
    """

    codes: Tensor
    beats: Tensor
    candidates: Tensor
    doubt: Tensor
    disputed: Tensor
    agreement: Tensor


class SignalQuality(nn.Module):
    """Tells the usable stretches of an ECG.

    The judge is the default detector's own doubt, whichever detector finds the beats. With several
    leads, a stretch is usable if they show its beats between them.

    Args:
        heart_rate_range: The lowest and highest rate in beats a minute. If it reaches above 300,
            the signal is treated as a human ECG that is played too fast.
    """

    def __init__(self, heart_rate_range: Sequence[float] = HUMAN_HEART_RATES) -> None:
        super().__init__()
        self.judge = TemplateDetector(heart_rate_range)
        self.rhythm = load_shipped("vf", fibrillation_ensemble)

    def forward(self, signal: Tensor, fs: float) -> Tensor:
        """Judge each sample.

        Args:
            signal: `(time,)` or `(leads, time)` samples in any unit, with NaN in gaps.
            fs: Their rate in hertz.

        Returns:
            `(time,)` codes: 0 usable, 1 missing samples, 2 flat, 3 noise, 4 no beats found,
            5 ventricular flutter or fibrillation.
        """
        return survey(self, self.judge.as_leads(signal)[None], fs).codes[0]


@torch.no_grad()
@full_precision()
def survey(
    quality: SignalQuality, signals: Tensor, fs: float, reader: Detector | None = None
) -> Survey:
    """Judge `(recordings, leads, time)`. If another detector is to find the beats, what that
    `reader` cannot read is unusable too, however well the judge does there."""
    judge, (count, leads, length) = quality.judge, signals.shape
    human_fs = judge.check_rate(fs) / judge.speed
    codes = signals.new_zeros(count, length, dtype=torch.uint8)
    if length < SHORTEST_S * human_fs:
        none = codes.new_zeros(0, dtype=torch.long)
        return Survey(codes, none, none, none.to(signals), none, signals.new_zeros(2, count))
    cleaned, missing = judge.condition(signals.flatten(0, 1), fs)
    absent = runs_to_mask(long_gaps(missing, human_fs), cleaned.shape).view_as(signals).all(dim=1)
    gaps = to_working_positions(true_runs(absent), human_fs, RATE)
    evidence = judge.weigh(cleaned := cleaned.view_as(signals), human_fs)
    frames = evidence.found.frames
    assert frames is not None
    silent = _silent_blocks(evidence, gaps, (count, frames.levels.shape[2]))
    inputs = frame_inputs(frames).unflatten(0, (count, leads))
    chances = rhythm_chances(like(quality.rhythm, cleaned), inputs, silent)
    beats = outside_gaps(
        locate_beats(evidence, cleaned, human_fs), signals.shape, missing, human_fs
    )
    disputed = beats[:0]
    if reader is not None:  # it may be a user's, which takes one recording at a time
        read = torch.cat([row * ROW + reader(each, fs) for row, each in enumerate(signals)])
        beats, disputed = read, _disputed(beats, read, round(_SAME_BEAT_S * human_fs))
    judged = partial(
        _judge, chances[..., BEATING], gaps, to_working_positions(disputed, human_fs, RATE)
    )
    verdicts = judged(evidence, _MOST_DOUBT)
    if isinstance(reader, CandidateDetector):  # it was the judge in its release, and still is
        own = judged(reader.weigh(cleaned, human_fs), reader.most_doubt)
        verdicts.masked_fill_((verdicts == 0) & (own > 0), NOISE)

    def mark(runs: Tensor, code: int) -> None:
        if len(runs):
            row, at = split_positions(runs)
            samples = to_samples(at, human_fs, RATE).where(at < verdicts.shape[1], length)
            codes.masked_fill_(runs_to_mask(join_positions(row, samples), codes.shape), code)

    for code in (NOISE, NO_BEATS):
        mark(true_runs(verdicts == code), code)
    mark_gaps(codes, absent, signals)
    if judge.speed == 1:  # the network knows human hearts alone
        mark(find_fibrillation(chances, quality.rhythm.thresholds), FIBRILLATION)
    candidates = clamp_to_rows(to_input_positions(evidence.peaks, human_fs, RATE), length)
    agreement = torch.stack(compare_leads(evidence.found, leads))
    return Survey(codes, beats, candidates, _doubt(evidence), disputed, agreement)


def mark_gaps(codes: Tensor, absent: Tensor, signals: Tensor) -> None:
    """Mark the `absent` samples as flat, or as missing where no lead has a value."""
    if absent.any():
        absent = absent & (codes != FIBRILLATION)
        codes.masked_fill_(absent, FLAT)
        codes.masked_fill_(absent & ~signals.isfinite().any(dim=1), MISSING)


def _disputed(beats: Tensor, others: Tensor, reach: int) -> Tensor:
    alone = (
        one[torch.searchsorted(other, one - reach) == torch.searchsorted(other, one + reach)]
        for one, other in ((beats, others), (others, beats))
    )
    return torch.cat(list(alone)).sort().values


def _judge(
    beating: Tensor, gaps: Tensor, disputed: Tensor, evidence: Evidence, most_doubt: float
) -> Tensor:
    """Return a code for each sample at `RATE`, leaving the `gaps` themselves unmarked."""
    codes = beating.new_zeros(len(beating), evidence.found.shape.shape[1], dtype=torch.uint8)

    def mark(runs: Tensor, code: int) -> None:
        codes.masked_fill_(runs_to_mask(runs, codes.shape), code)

    present = ~inside_runs(evidence.peaks, gaps)
    beats, ends = evidence.peaks[evidence.is_beat & present], torch.cat([gaps, row_bounds(codes)])
    mark(_doubtful(evidence, present, disputed, most_doubt), NOISE)
    if len(silences := _silences(evidence, beating, beats, gaps, ends.flatten())):
        sure = evidence.peaks[evidence.is_beat & present & (evidence.belief > _SURE)]
        mark(_widened(silences, sure, ends.flatten()), NOISE)
        mark(silences, NO_BEATS)
    # A few detections amid unusable signal are more likely chance than a glimpse of the heart.
    islands = true_runs(codes == 0)
    count = torch.searchsorted(beats, islands).diff(dim=1)[:, 0]
    beside = values_at(pad(codes, (1, 1)), islands + islands.new_tensor([0, 1])).amax(dim=1)
    for code in (NOISE, NO_BEATS):
        mark(islands[(count < _FEWEST_BEATS) & (beside == code)], code)
    return codes


def _doubtful(evidence: Evidence, present: Tensor, disputed: Tensor, most_doubt: float) -> Tensor:
    """Runs around the places near which too many verdicts are expected to be wrong."""
    peaks = evidence.peaks[present]
    places = torch.cat([peaks, disputed])[:, None]
    spans = places + _both_sides(peaks, _DOUBT_REACH_S)
    around = torch.searchsorted(peaks, spans)
    beats = _sums(evidence.is_beat[present], around) + 1
    doubt = _sums(_doubt(evidence)[present], around) / beats
    is_lost = doubt > most_doubt
    if len(disputed):
        disputes = torch.searchsorted(disputed, spans).diff()[:, 0] / beats
        is_lost[len(peaks) :] = ((disputes > _MOST_DISPUTED) & (doubt > _SOME_DOUBT))[len(peaks) :]
    return places[is_lost] + _both_sides(peaks, _SPOILT_S)


def _doubt(evidence: Evidence) -> Tensor:
    return torch.minimum(evidence.belief, 1 - evidence.belief)


def _silences(
    evidence: Evidence, beating: Tensor, beats: Tensor, gaps: Tensor, ends: Tensor
) -> Tensor:
    """Long runs without a beat, except true pauses: those that are quiet, or surely hide none."""
    marks, order = torch.cat([beats, ends]).sort(stable=True)
    spans = torch.stack([marks[:-1], marks[1:]], dim=1)
    on_beat = torch.stack([order[:-1], order[1:]], dim=1) < len(beats)
    longest = torch.where(on_beat.all(dim=1), PAUSE_S, PAUSE_S + 1) * RATE
    long = _is_far_in_one_row(marks, longest) & ~inside_runs(spans.sum(dim=1) // 2, gaps)
    spans, on_beat = spans[long], on_beat[long]
    inner = spans + _margins(spans) * on_beat
    if not len(spans):
        return inner
    waves = evidence.found.shape
    level = _level(waves, *(in_each_lead(x, len(waves) // len(beating)) for x in (spans, inner)))
    brief = spans.diff(dim=1)[:, 0] <= _LONGEST_PAUSE_S * RATE
    hidden = _sums(evidence.belief * ~evidence.is_beat, torch.searchsorted(evidence.peaks, inner))
    blocks = _in_blocks(inner)
    is_clear = (hidden < _MOST_HIDDEN) & (2 * _sums(beating, blocks) > blocks.diff(dim=1)[:, 0])
    return inner[~(((level < QUIET) | (is_clear & (level < _LOWER))) & brief & on_beat.all(dim=1))]


def _silent_blocks(evidence: Evidence, gaps: Tensor, shape: tuple[int, int]) -> Tensor:
    """The blocks between beats that lie so far apart that `_silences` asks if the heart beats."""
    beats = evidence.peaks[evidence.is_beat & ~inside_runs(evidence.peaks, gaps)]
    spans = torch.stack([beats[:-1], beats[1:] + BLOCK], dim=1)
    return runs_to_mask(_in_blocks(spans[_is_far_in_one_row(beats, PAUSE_S * RATE)]), shape)


def _widened(silences: Tensor, sure: Tensor, ends: Tensor) -> Tensor:
    """Stretch each silence over the unsure beats beside it, up to a sure one, a gap or an end."""
    marks = torch.cat([sure, ends]).sort().values
    after = torch.searchsorted(marks, silences.sum(dim=1) // 2)
    spans = torch.stack([marks[after - 1], marks[after]], dim=1)
    limits = silences + _both_sides(silences, _WIDEST_S)
    return (spans + _margins(spans) * torch.isin(spans, sure)).clamp(limits[:, :1], limits[:, 1:])


def _level(waves: Tensor, spans: Tensor, inner: Tensor) -> Tensor:
    """The loudest moment within each of `(leads, spans, 2)`, against the lower of the beats at its
    ends, in the lead where that is least."""
    longest, reach = round(_LONGEST_PAUSE_S * RATE), round(_PEAK_S * RATE)
    inside = torch.arange(longest, device=waves.device) < inner.diff()
    loudest = (windows_at(waves, inner[..., 0], 0, longest).abs() * inside).amax(dim=2)
    heights = windows_at(waves, spans, reach, reach).abs().amax(dim=3).amin(dim=2)
    return (loudest / heights).nan_to_num(torch.inf).amin(dim=0)


def _is_far_in_one_row(positions: Tensor, distance: Tensor | float) -> Tensor:
    return (positions.diff() > distance) & (positions.diff() < ROW // 2)


def _in_blocks(positions: Tensor) -> Tensor:
    row, sample = split_positions(positions)
    return join_positions(row, sample // BLOCK)


def _sums(values: Tensor, spans: Tensor) -> Tensor:
    return values_at(pad(values.double().cumsum(dim=-1), (1, 0)), spans).diff(dim=1)[:, 0]


def _margins(like: Tensor) -> Tensor:
    return like.new_tensor([round(_AFTER_BEAT_S * RATE), -round(_BEFORE_BEAT_S * RATE)])


def _both_sides(like: Tensor, seconds: float) -> Tensor:
    return like.new_tensor([-1, 1]) * round(seconds * RATE)
