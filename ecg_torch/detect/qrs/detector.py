"""What all QRS detectors share: input checks, gaps, and the heart-rate range."""

import math
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from ecg_torch.detect.qrs.conditioning import (
    bridge,
    cancel_hum,
    find_missing,
    inside_runs,
    long_gaps,
    without_outliers,
)
from ecg_torch.devices import full_precision
from ecg_torch.errors import EcgTorchError
from ecg_torch.recording import check_rate
from ecg_torch.threads import map_chunks

HUMAN_HEART_RATES = (20.0, 300.0)
_LOWEST_RATE = 50.0
SHORTEST_S = 0.1
_FASTEST_AFTER_SLOWING = 180.0


class Detector(nn.Module):
    """Base of the QRS detectors: `detector(signal, fs)` returns the samples of the R peaks.

    `signal` is `(time,)` or `(leads, time)` in any unit, with NaN in gaps. Only detectors that
    say so look past the first lead. `heart_rate_range` is in beats a minute. If it reaches above
    300, the signal is treated as a human ECG that is played `speed` times too fast.
    """

    uses_all_leads = False

    def __init__(self, heart_rate_range: Sequence[float] = HUMAN_HEART_RATES) -> None:
        super().__init__()
        self.heart_rate_range = check_heart_rate_range(heart_rate_range)

    @property
    def speed(self) -> float:
        fastest = self.heart_rate_range[1]
        return 1.0 if fastest <= HUMAN_HEART_RATES[1] else fastest / _FASTEST_AFTER_SLOWING

    def check_rate(self, fs: float) -> float:
        """Return `fs`, or refuse it as too low."""
        if check_rate(fs) < _LOWEST_RATE * self.speed:
            raise EcgTorchError(
                f"A sampling rate of {fs:g} Hz is too low to find QRS complexes, which needs "
                f"{_LOWEST_RATE * self.speed:.0f} Hz or more. Check the rate (--fs)."
            )
        return float(fs)

    def alignment(self, fs: float) -> int:
        """Chunks that start at multiples of this many samples see the same working signal."""
        return 1

    @torch.no_grad()
    @full_precision()
    def forward(self, signal: Tensor, fs: float) -> Tensor:
        fs, leads = self.check_rate(fs), self.as_leads(signal)
        if leads.shape[1] < SHORTEST_S * fs / self.speed:
            return torch.empty(0, dtype=torch.long, device=leads.device)
        cleaned, missing = zip(*(self.condition(lead, fs) for lead in leads), strict=True)
        beats = self.find(cleaned, fs / self.speed)
        return outside_gaps(beats, leads.shape[1], missing, fs / self.speed)

    def detect_many(self, signals: Iterable[Tensor], fs: float) -> list[Tensor]:
        """Detect in several signals at once, which is faster than one after another."""
        return map_chunks(lambda signal: self(signal, fs), signals)

    def find(self, leads: Sequence[Tensor], fs: float) -> Tensor:
        """Return R samples, given leads without gaps at a rate `fs` that makes them human."""
        raise NotImplementedError

    def as_leads(self, signal: Tensor) -> Tensor:
        """Return the floating-point `(leads, time)` rows that this detector reads."""
        if not isinstance(signal, Tensor) or signal.ndim not in (1, 2):
            raise EcgTorchError("Pass a (time,) or (leads, time) tensor, e.g. torch.as_tensor(x).")
        leads = signal[None] if signal.ndim == 1 else signal
        if not 0 < len(leads) <= (leads.shape[1] or math.inf) and leads.shape[1] > 0:
            raise EcgTorchError(f"The signal has shape {tuple(leads.shape)}. Pass (leads, time).")
        leads = leads if self.uses_all_leads else leads[:1]
        return leads if leads.dtype == torch.float64 else leads.float()

    def condition(self, lead: Tensor, fs: float) -> tuple[Tensor, Tensor]:
        """Return the lead with its gaps bridged, and those gaps as `(n, 2)` runs."""
        missing = find_missing(lead, fs / self.speed)
        lead = without_outliers(lead, fs / self.speed)
        if self.speed > 1:  # mains now falls inside the QRS band
            lead = cancel_hum(lead, missing, fs)
        return bridge(lead, missing, fs, fade_hum=self.speed == 1), missing


def outside_gaps(beats: Tensor, length: int, missing: Sequence[Tensor], fs: float) -> Tensor:
    """The sorted beats that lie where some lead has samples."""
    beats = beats.clamp(0, length - 1).unique()
    hidden = [inside_runs(beats, long_gaps(runs, fs)) for runs in missing]
    return beats[~torch.stack(hidden).all(dim=0)]


def check_heart_rate_range(heart_rate_range: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = map(float, heart_rate_range)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < low < high < math.inf:
        raise EcgTorchError(
            "The heart-rate range must be two rising, positive numbers of beats a minute, "
            f"such as 300 800, not {heart_rate_range}."
        )
    return low, high
