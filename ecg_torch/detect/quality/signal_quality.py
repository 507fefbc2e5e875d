"""Find the stretches of a recording from which no rate or count should be taken."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.qrs.conditioning import inside_runs, long_gaps, runs_to_mask
from ecg_torch.detect.qrs.detector import HUMAN_HEART_RATES, SHORTEST_S, outside_gaps
from ecg_torch.detect.qrs.framing import BLOCK, RATE
from ecg_torch.detect.qrs.front_end import to_samples, working_ratio
from ecg_torch.detect.qrs.template import Evidence, TemplateDetector, locate_beats
from ecg_torch.detect.rhythm.fibrillation import (
    BEATING,
    FibrillationNetwork,
    find_fibrillation,
    rhythm_chances,
)
from ecg_torch.devices import full_precision
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.dsp.moving import moving_max
from ecg_torch.dsp.windows import extract_windows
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
AFTER_BEAT_S, BEFORE_BEAT_S = 0.5, 0.25
_DOUBT_REACH_S = 4.0
_MOST_DOUBT = 0.45  # expected wrong verdicts for each beat
_LONGEST_PAUSE_S = 12.0
_MOST_HIDDEN, _LOWER = 0.25, 0.75  # expected beats, and level, in a pause that is not quiet
_WIDEST_S = 3.0  # that a silence is widened by
_SURE = 0.99  # the detector carries a rhythm on into noise, with less belief than this
_FEWEST_BEATS = 4  # between two unusable stretches


class Survey(NamedTuple):
    """What one pass of the default detector found, in samples of the signal.

    `codes` has one a sample. `doubt` is the chance that the verdict on each of the `candidates` is
    wrong.
    """

    codes: Tensor
    beats: Tensor
    candidates: Tensor
    doubt: Tensor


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
        self.rhythm = load_shipped("vf", FibrillationNetwork)

    def forward(self, signal: Tensor, fs: float) -> Tensor:
        """Judge each sample.

        Args:
            signal: `(time,)` or `(leads, time)` samples in any unit, with NaN in gaps.
            fs: Their rate in hertz.

        Returns:
            `(time,)` codes: 0 usable, 1 missing samples, 2 flat, 3 noise, 4 no beats found,
            5 ventricular flutter or fibrillation.
        """
        return survey(self, signal, fs).codes


@torch.no_grad()
@full_precision()
def survey(quality: SignalQuality, signal: Tensor, fs: float) -> Survey:
    judge = quality.judge
    fs, leads = judge.check_rate(fs), judge.as_leads(signal)
    human_fs, length = fs / judge.speed, leads.shape[1]
    codes = torch.zeros(length, dtype=torch.uint8, device=leads.device)
    if length < SHORTEST_S * human_fs:
        return Survey(codes, codes[:0].long(), codes[:0].long(), leads[0, :0])
    cleaned, missing = zip(*(judge.condition(lead, fs) for lead in leads), strict=True)
    masks = [runs_to_mask(long_gaps(runs, human_fs), length) for runs in missing]
    absent = torch.stack(masks).all(dim=0)
    gaps = (true_runs(absent) * float(working_ratio(human_fs, RATE))).round().long()
    evidence = judge.weigh(cleaned, human_fs)
    frames = [found.frames for found in evidence.found if found.frames is not None]
    silent = _silent_blocks(evidence, gaps, frames[0].levels.shape[2])
    chances = rhythm_chances(like(quality.rhythm, cleaned[0]), frames, silent)
    verdicts = _judge(evidence, chances[:, BEATING], gaps)

    def mark(runs: Tensor, code: int) -> None:
        if len(runs):
            samples = to_samples(runs, human_fs, RATE).where(runs < len(verdicts), length)
            codes[runs_to_mask(samples, length)] = code

    for code in (NOISE, NO_BEATS):
        mark(true_runs(verdicts == code), code)
    mark_gaps(codes, absent, leads)
    if judge.speed == 1:  # the network knows human hearts alone
        mark(find_fibrillation(chances), FIBRILLATION)
    beats = outside_gaps(locate_beats(evidence, cleaned, human_fs), length, missing, human_fs)
    candidates = to_samples(evidence.peaks, human_fs, RATE).clamp_(max=length - 1)
    return Survey(codes, beats, candidates, torch.minimum(evidence.belief, 1 - evidence.belief))


def mark_gaps(codes: Tensor, absent: Tensor, leads: Tensor) -> Tensor:
    """Mark the `absent` samples as flat, or as missing where no lead has a value."""
    if absent.any():
        absent = absent & (codes != FIBRILLATION)
        codes[absent] = FLAT
        codes[absent & ~leads.isfinite().any(dim=0)] = MISSING
    return codes


def _judge(evidence: Evidence, beating: Tensor, gaps: Tensor) -> Tensor:
    """Return a code for each sample at `RATE`, leaving the `gaps` themselves unmarked."""
    length = len(evidence.found[0].shape)
    present = ~inside_runs(evidence.peaks, gaps)
    beats = evidence.peaks[evidence.is_beat & present]
    codes = torch.zeros(length, dtype=torch.uint8, device=beats.device)
    codes[runs_to_mask(_doubtful(evidence, present), length)] = NOISE
    silences = _silences(evidence, beating, beats, gaps)
    codes[runs_to_mask(silences, length)] = NO_BEATS
    sure = evidence.peaks[evidence.is_beat & present & (evidence.belief > _SURE)]
    codes[runs_to_mask(_widened(silences, sure, gaps, length), length) & (codes == 0)] = NOISE
    # A few detections amid unusable signal are more likely chance than a glimpse of the heart.
    islands = true_runs(codes == 0)
    count = torch.searchsorted(beats, islands).diff(dim=1)[:, 0]
    beside = pad(codes, (1, 1))[islands + islands.new_tensor([0, 1])].amax(dim=1)
    for code in (NOISE, NO_BEATS):
        codes[runs_to_mask(islands[(count < _FEWEST_BEATS) & (beside == code)], length)] = code
    return codes


def _doubtful(evidence: Evidence, present: Tensor) -> Tensor:
    """Runs around the candidates near which too many verdicts are expected to be wrong."""
    peaks, belief, is_beat = (
        column[present] for column in (evidence.peaks, evidence.belief, evidence.is_beat)
    )
    reach = round(_DOUBT_REACH_S * RATE)
    around = torch.searchsorted(peaks, torch.stack([peaks - reach, peaks + reach], dim=1))
    doubt, beats = _sums(torch.minimum(belief, 1 - belief), around), _sums(is_beat, around)
    doubtful = peaks[doubt > _MOST_DOUBT * (beats + 1)]
    return torch.stack([doubtful - round(RATE), doubtful + round(RATE)], dim=1)


def _silences(evidence: Evidence, beating: Tensor, beats: Tensor, gaps: Tensor) -> Tensor:
    """Long runs without a beat, except true pauses: those that are quiet, or surely hide none."""
    length = len(evidence.found[0].shape)
    ends = torch.cat([gaps.flatten(), gaps.new_tensor([0, length])])
    marks, order = torch.cat([beats, ends]).sort(stable=True)
    spans = torch.stack([marks[:-1], marks[1:]], dim=1)
    on_beat = torch.stack([order[:-1], order[1:]], dim=1) < len(beats)
    longest = torch.where(on_beat.all(dim=1), PAUSE_S, PAUSE_S + 1) * RATE
    long = (marks.diff() > longest) & ~inside_runs(spans.sum(dim=1) // 2, gaps)
    spans, on_beat = spans[long], on_beat[long]
    inner = spans + _margins(spans) * on_beat
    if not len(spans):
        return inner
    levels = torch.stack([_level(found.shape, spans, inner) for found in evidence.found])
    level = levels.nan_to_num(torch.inf).amin(dim=0)
    brief = spans.diff(dim=1)[:, 0] <= _LONGEST_PAUSE_S * RATE
    hidden = _sums(evidence.belief * ~evidence.is_beat, torch.searchsorted(evidence.peaks, inner))
    blocks = inner // BLOCK
    is_clear = (hidden < _MOST_HIDDEN) & (2 * _sums(beating, blocks) > blocks.diff(dim=1)[:, 0])
    return inner[~(((level < QUIET) | (is_clear & (level < _LOWER))) & brief & on_beat.all(dim=1))]


def _silent_blocks(evidence: Evidence, gaps: Tensor, count: int) -> Tensor:
    """The blocks between beats that lie so far apart that `_silences` asks if the heart beats."""
    beats = evidence.peaks[evidence.is_beat & ~inside_runs(evidence.peaks, gaps)]
    spans = torch.stack([beats[:-1], beats[1:] + BLOCK], dim=1)
    return runs_to_mask(spans[beats.diff() > PAUSE_S * RATE] // BLOCK, count)


def _sums(values: Tensor, spans: Tensor) -> Tensor:
    return pad(values.double().cumsum(dim=0), (1, 0))[spans].diff(dim=1)[:, 0]


def _widened(silences: Tensor, sure: Tensor, gaps: Tensor, length: int) -> Tensor:
    """Stretch each silence over the unsure beats beside it, up to a sure one, a gap or an end."""
    marks = torch.cat([sure, gaps.flatten(), gaps.new_tensor([0, length])]).sort().values
    after = torch.searchsorted(marks, silences.sum(dim=1) // 2)
    spans = torch.stack([marks[after - 1], marks[after]], dim=1)
    reach = silences.new_tensor([-1, 1]) * round(_WIDEST_S * RATE)
    limits = silences + reach
    return (spans + _margins(spans) * torch.isin(spans, sure)).clamp(limits[:, :1], limits[:, 1:])


def _margins(like: Tensor) -> Tensor:
    return like.new_tensor([round(AFTER_BEAT_S * RATE), -round(BEFORE_BEAT_S * RATE)])


def _level(wave: Tensor, spans: Tensor, inner: Tensor) -> Tensor:
    """The loudest moment within each span, against the lower of the beats at its ends."""
    size, longest = wave.abs(), round(_LONGEST_PAUSE_S * RATE)
    inside = torch.arange(longest, device=wave.device) < inner.diff(dim=1)
    loudest = (extract_windows(size, inner[:, 0], 0, longest) * inside).amax(dim=1)
    heights = moving_max(size, round(0.1 * RATE))[spans.clamp(max=len(size) - 1)]
    return loudest / heights.amin(dim=1)
