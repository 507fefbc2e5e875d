"""Leave a lead that is much worse than another."""

from collections.abc import Callable

import torch

from ecg_torch.detect.qrs.conditioning import runs_to_mask
from ecg_torch.detect.qrs.front_end import split_bands, working_ratio
from ecg_torch.detect.quality.converter import count_overflows
from ecg_torch.detect.quality.signal_quality import SignalQuality, survey
from ecg_torch.dsp.windows import extract_windows
from ecg_torch.recording import Recording

_EXCERPTS, _EXCERPT_S = 12, 15.0  # each is once to twice that long
_POOR, _MUCH_BETTER = 0.2, 3.0
_RATE, _QRS_BAND, _COMPLEX_S = 100.0, (10.0, 32.0), 0.14
_ARTEFACT = 0.6  # of the usual complex
_OVERFLOW_PENALTY = 0.5


def better_lead(
    first: Recording, others: Callable[[], Recording | None], quality: SignalQuality
) -> tuple[Recording, int, str] | None:
    """The other leads, the index of the one to use, and why; or None to keep the `first`.

    `others` is called only if the first lead is poor.
    """
    own = trouble(first, quality)
    if own < _POOR or (leads := others()) is None:
        return None
    troubles = [trouble(leads.select([index]), quality) for index in range(len(leads.leads))]
    # Of leads that are about as good, the earlier is more like lead II.
    good_enough = min(min(troubles, default=own) + _POOR / 4, own / _MUCH_BETTER)
    index = next((index for index, found in enumerate(troubles) if found <= good_enough), None)
    if index is None:
        return None
    reason = (
        f"Used {leads.leads[index]} in place of {first.leads[0]}, a lead with far more noise, "
        "artefact or gaps."
    )
    return leads, index, reason


def trouble(recording: Recording, quality: SignalQuality) -> float:
    """About the share of the first lead that is unusable, in doubt, or disturbed by artefact."""
    length = round(_EXCERPT_S * quality.judge.check_rate(recording.fs) / quality.judge.speed)
    count = min(_EXCERPTS, max(1, recording.n_samples // length))
    part, device = recording.n_samples // count, next(quality.parameters()).device
    length = min(part, 2 * length)
    starts = (at * part + (part - length) // 2 for at in range(count))
    leads = (recording.read(start, start + length)[0].to(device) for start in starts)
    return sum(_trouble(lead, recording.fs, quality) for lead in leads) / count


def _trouble(lead: torch.Tensor, fs: float, quality: SignalQuality) -> float:
    codes, beats, _, doubt = survey(quality, lead, fs)
    beats, human_fs = beats[codes[beats] == 0], fs / quality.judge.speed
    if len(beats) < 2:
        return 1.0
    size = split_bands(quality.judge.condition(lead, fs)[0], human_fs, _RATE, _QRS_BAND)[0].abs()
    centres = (beats * float(working_ratio(human_fs, _RATE))).round().long()
    reach = round(_COMPLEX_S * _RATE)
    usual = extract_windows(size, centres, reach, reach).amax(dim=1).median()
    between = ~runs_to_mask(torch.stack([centres - reach, centres + reach], dim=1), len(size))
    disturbed = torch.searchsorted(centres, (between & (size > _ARTEFACT * usual)).nonzero()[:, 0])
    wrong = (float(doubt.sum()) + len(disturbed.unique())) / len(beats)
    overflows = _OVERFLOW_PENALTY * bool(count_overflows(lead))
    return min(1.0, float((codes > 0).float().mean()) + wrong + overflows)
