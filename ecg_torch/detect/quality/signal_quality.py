"""Find the stretches of a recording from which no rate or count should be taken."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.detect.qrs.candidates import RATE
from ecg_torch.detect.qrs.conditioning import inside_runs, long_gaps, runs_to_mask
from ecg_torch.detect.qrs.detector import HUMAN_HEART_RATES, SHORTEST_S
from ecg_torch.detect.qrs.front_end import to_samples, working_ratio
from ecg_torch.detect.qrs.template import Evidence, TemplateDetector
from ecg_torch.dsp.gaps import true_runs
from ecg_torch.dsp.moving import moving_max
from ecg_torch.dsp.windows import extract_windows

REASONS = ("missing samples", "flat signal", "noise", "no beats found")
MISSING, FLAT, NOISE, NO_BEATS = range(1, len(REASONS) + 1)

_DOUBT_REACH_S = 4.0
_MOST_DOUBT = 0.2  # expected wrong verdicts for each beat
_LONGEST_RR_S = 3.0
_LONGEST_PAUSE_S = 12.0
_PAUSE_LEVEL = 0.5  # of the beats on either side
_AFTER_BEAT_S, _BEFORE_BEAT_S = 0.5, 0.25
_SURE = 0.9
_LEAST_CREST, _CREST_BEATS = 1.8, 10  # peak over mean magnitude, which for a sine is 1.57
_FEWEST_BEATS = 4  # between two unusable stretches


class SignalQuality(nn.Module):
    """Marks each sample with 0 if it is usable, or with 1 + its index in `REASONS`.

    The judge is the default detector's own doubt, whichever detector finds the beats. With several
    leads, a stretch is usable if they are between them.
    """

    def __init__(self, heart_rate_range: Sequence[float] = HUMAN_HEART_RATES) -> None:
        super().__init__()
        self.judge = TemplateDetector(heart_rate_range)

    @torch.no_grad()
    def forward(self, signal: Tensor, fs: float) -> Tensor:
        """Return `(time,)` codes for a `(time,)` or `(leads, time)` signal."""
        fs, leads = self.judge.check_rate(fs), self.judge.as_leads(signal)
        human_fs, length = fs / self.judge.speed, leads.shape[1]
        codes = torch.zeros(length, dtype=torch.uint8, device=leads.device)
        if length < SHORTEST_S * human_fs:
            return codes
        cleaned, missing = zip(*(self.judge.condition(lead, fs) for lead in leads), strict=True)
        masks = [runs_to_mask(long_gaps(runs, human_fs), length) for runs in missing]
        absent = torch.stack(masks).all(dim=0)
        gaps = (true_runs(absent) * float(working_ratio(human_fs, RATE))).round().long()
        evidence = self.judge.weigh(cleaned, human_fs)
        verdicts = _judge(evidence, gaps)
        for code in (NOISE, NO_BEATS):
            runs = true_runs(verdicts == code)
            samples = to_samples(runs, human_fs, RATE).where(runs < len(verdicts), length)
            if len(runs):
                codes[runs_to_mask(samples, length)] = code
        return mark_gaps(codes, absent, leads)


def mark_gaps(codes: Tensor, absent: Tensor, leads: Tensor) -> Tensor:
    """Mark the `absent` samples as flat, or as missing where no lead has a value."""
    if absent.any():
        codes[absent] = FLAT
        codes[absent & ~leads.isfinite().any(dim=0)] = MISSING
    return codes


def _judge(evidence: Evidence, gaps: Tensor) -> Tensor:
    """Return a code for each sample at `RATE`, leaving the `gaps` themselves unmarked."""
    length = len(evidence.found[0].band)
    present = ~inside_runs(evidence.peaks, gaps)
    beats = evidence.peaks[evidence.is_beat & present]
    codes = torch.zeros(length, dtype=torch.uint8, device=beats.device)
    codes[runs_to_mask(_doubtful(evidence, present), length)] = NOISE
    silences = _silences(evidence, beats, gaps)
    codes[runs_to_mask(silences, length)] = NO_BEATS
    sure = evidence.peaks[evidence.is_beat & present & (evidence.belief > _SURE)]
    codes[runs_to_mask(_widened(silences, sure, gaps, length), length) & (codes == 0)] = NOISE
    codes[runs_to_mask(_oscillations(evidence, present), length)] = NOISE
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
    shares = torch.stack([torch.minimum(belief, 1 - belief).double(), is_beat.double()])
    totals = pad(shares.cumsum(dim=1), (1, 0))
    reach = round(_DOUBT_REACH_S * RATE)
    first, last = torch.searchsorted(peaks, torch.stack([peaks - reach, peaks + reach]))
    doubt, beats = totals[:, last] - totals[:, first]
    doubtful = peaks[doubt > _MOST_DOUBT * (beats + 1)]
    return torch.stack([doubtful - round(RATE), doubtful + round(RATE)], dim=1)


def _silences(evidence: Evidence, beats: Tensor, gaps: Tensor) -> Tensor:
    """Long runs without a beat, except those that are quiet enough to be a true pause."""
    length = len(evidence.found[0].band)
    ends = torch.cat([gaps.flatten(), gaps.new_tensor([0, length])])
    marks, order = torch.cat([beats, ends]).sort(stable=True)
    spans = torch.stack([marks[:-1], marks[1:]], dim=1)
    on_beat = torch.stack([order[:-1], order[1:]], dim=1) < len(beats)
    long = (marks.diff() > _LONGEST_RR_S * RATE) & ~inside_runs(spans.sum(dim=1) // 2, gaps)
    spans, on_beat = spans[long], on_beat[long]
    inner = spans + _margins(spans) * on_beat
    if not len(spans):
        return inner
    quiet = torch.stack([_is_quiet(found.band, spans, inner) for found in evidence.found])
    brief = spans.diff(dim=1)[:, 0] <= _LONGEST_PAUSE_S * RATE
    return inner[~(quiet.any(dim=0) & brief & on_beat.all(dim=1))]


def _widened(silences: Tensor, sure: Tensor, gaps: Tensor, length: int) -> Tensor:
    """Stretch each silence over the unsure beats beside it, up to a sure one, a gap or an end."""
    marks = torch.cat([sure, gaps.flatten(), gaps.new_tensor([0, length])]).sort().values
    after = torch.searchsorted(marks, silences.sum(dim=1) // 2)
    spans = torch.stack([marks[after - 1], marks[after]], dim=1)
    return spans + _margins(spans) * torch.isin(spans, sure)


def _margins(like: Tensor) -> Tensor:
    return like.new_tensor([round(_AFTER_BEAT_S * RATE), -round(_BEFORE_BEAT_S * RATE)])


def _oscillations(evidence: Evidence, present: Tensor) -> Tensor:
    """Runs around beats that, like most near them, stand out no more than the crest of a sine."""
    chosen = evidence.is_beat & present
    beats, source = evidence.peaks[chosen], evidence.source[chosen]
    crests, reach = evidence.belief.new_zeros(len(beats)), round(RATE)
    for lead, found in enumerate(evidence.found):
        around = extract_windows(found.band, beats[source == lead], reach, reach).abs()
        crests[source == lead] = around[:, reach] / around.mean(dim=1)
    low = pad((crests < _LEAST_CREST).cumsum(dim=0), (1, 0))
    index, side = torch.arange(len(beats), device=beats.device), _CREST_BEATS
    first, last = (index - side).clamp(min=0), (index + side + 1).clamp(max=len(beats))
    flat = beats[2 * (low[last] - low[first]) > last - first]
    return torch.stack([flat - 2 * reach, flat + 2 * reach], dim=1)


def _is_quiet(band: Tensor, spans: Tensor, inner: Tensor) -> Tensor:
    size, longest = band.abs(), round(_LONGEST_PAUSE_S * RATE)
    inside = torch.arange(longest, device=band.device) < inner.diff(dim=1)
    loudest = (extract_windows(size, inner[:, 0], 0, longest) * inside).amax(dim=1)
    heights = moving_max(size, round(0.1 * RATE))[spans.clamp(max=len(size) - 1)]
    return loudest < _PAUSE_LEVEL * heights.amin(dim=1)
