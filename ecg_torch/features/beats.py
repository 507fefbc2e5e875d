"""A batch of beats: what every feature extractor is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ecg_torch.dsp.windows import extract_windows

RR_CONTEXT = 16  # intervals on each side of a beat
QRS_SPAN = (-0.07, 0.09)  # seconds from R
_DEFAULT_RR = 0.8  # seconds, where no interval is known
_RR_RANGE = (0.03, 4.0)
_ON_TIME_QUANTILE = 0.9  # of lateness: the latest tenth of the beats always count as on time
_TENSOR_FIELDS = ("waveforms", "rr", "typical", "record_rr")


@dataclass(frozen=True)
class Beats:
    """`n` beats, each with the unlabelled context of its own record.

    Attributes:
        waveforms: `(n, samples)` denoised windows. The unit is the peak-to-peak size of the
            record's typical QRS, whose main deflection points up.
        rr: `(n, 32)` seconds: the 16 intervals before the beat and the 16 after.
        typical: The record's typical beat, as `(n, samples)`.
        record_rr: The record's mean interval, as `(n,)` seconds.
        fs: The windows' sampling rate in hertz.
        r_index: The place of R in a window.
    """

    waveforms: Tensor
    rr: Tensor
    typical: Tensor
    record_rr: Tensor
    fs: float
    r_index: int

    def __len__(self) -> int:
        return len(self.waveforms)

    def __getitem__(self, index: Tensor | slice) -> "Beats":
        return replace(self, **{name: getattr(self, name)[index] for name in _TENSOR_FIELDS})

    def to(self, dtype: torch.dtype) -> "Beats":
        """Convert the tensors.

        Args:
            dtype: A floating-point type.

        Returns:
            The same beats in that type.
        """
        return replace(self, **{name: getattr(self, name).to(dtype) for name in _TENSOR_FIELDS})

    @property
    def rr_before(self) -> Tensor:
        """The `(n,)` seconds since the previous beat."""
        return self.rr[:, RR_CONTEXT - 1]

    @property
    def rr_after(self) -> Tensor:
        """The `(n,)` seconds until the next beat."""
        return self.rr[:, RR_CONTEXT]

    def span(self, start: float, stop: float) -> slice:
        """Find a part of the window.

        Args:
            start: In seconds after R.
            stop: Likewise.

        Returns:
            Those samples, as far as the window reaches.
        """
        return _span(start, stop, self.fs, self.r_index)

    def tensors(self) -> tuple[Tensor, ...]:
        """Unpack the beats for a `BeatClassifier`.

        Returns:
            `waveforms`, `rr`, `typical` and `record_rr`.
        """
        return tuple(getattr(self, name) for name in _TENSOR_FIELDS)


def join_beats(parts: Sequence[Beats]) -> Beats:
    waveforms, rr, typical, record_rr = map(torch.cat, zip(*map(Beats.tensors, parts), strict=True))
    return Beats(waveforms, rr, typical, record_rr, parts[0].fs, parts[0].r_index)


def assemble_beats(waveforms: Tensor, intervals: Tensor, fs: float, r_index: int) -> Beats:
    """Give consecutive beats their context. `intervals` precede them, and are NaN if unknown."""
    usual = intervals.nanmedian().nan_to_num(_DEFAULT_RR)[None]
    # The usual interval stands in for unknown ones, also beyond both ends.
    known = torch.cat([usual, intervals.where(intervals.isfinite(), usual), usual])
    known = known.clamp(*_RR_RANGE)
    position = torch.arange(len(intervals), device=intervals.device)
    rr = extract_windows(known, position + 2, RR_CONTEXT, RR_CONTEXT)
    # Beats that are not early, so that ectopic beats do not become typical where they abound.
    lateness = rr[:, RR_CONTEXT - 1] / rr.mean(dim=1)
    on_time = lateness >= lateness.median().clamp(min=1).minimum(
        lateness.quantile(_ON_TIME_QUANTILE)
    )
    typical = waveforms[on_time].median(dim=0).values
    qrs = typical[_span(*QRS_SPAN, fs, r_index)] - typical.median()
    size = (qrs.max() - qrs.min()).clamp(min=torch.finfo(qrs.dtype).tiny ** 0.5)
    scale = size.where(qrs.max() >= -qrs.min(), -size)
    return Beats(
        waveforms=waveforms / scale,
        rr=rr,
        typical=(typical / scale).expand_as(waveforms),
        record_rr=known[1:-1].mean().expand(len(intervals)),
        fs=fs,
        r_index=r_index,
    )


def _span(start: float, stop: float, fs: float, r_index: int) -> slice:
    return slice(max(0, r_index + round(start * fs)), r_index + round(stop * fs))
