"""The learned delineator."""

import torch
from torch import Tensor, nn

from ecg_torch.detect.qrs.conditioning import condition, long_gaps
from ecg_torch.detect.qrs.front_end import to_working_positions, working_ratio
from ecg_torch.detect.waves.network import MEMBERS, N_POINTS, N_WAVES, place_waves, wave_ensemble
from ecg_torch.detect.waves.views import RATE, beat_views, working_wave
from ecg_torch.devices import full_precision
from ecg_torch.dsp.ragged import join_positions, row_bounds, split_positions
from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.ensemble import resized
from ecg_torch.recording import check_rate
from ecg_torch.shipped import like, load_shipped

_BATCH = 256  # beats at once, which bounds the memory


class WaveDelineator(nn.Module):
    """Marks the onset, peak and offset of the P wave, QRS complex and T wave in any human lead.

    Args:
        members: How many of the four shipped networks to average. Each takes as long as another.

    Examples:
        >>> from ecg_torch.data import simulate_ecg
        >>> ecg = simulate_ecg(10, 250, seed=0, heart_rate=60)
        >>> WaveDelineator()(ecg.signal[0], 250, ecg.samples).shape
        torch.Size([10, 9])
    """

    def __init__(self, members: int = MEMBERS) -> None:
        super().__init__()
        self.ensemble = resized(load_shipped("waves", wave_ensemble), members)

    def forward(self, signal: Tensor, fs: float, beats: Tensor) -> Tensor:
        """Delineate the given beats.

        Args:
            signal: One `(time,)` lead in any unit, with NaN in gaps.
            fs: Its sampling rate in hertz.
            beats: `(beats,)` ascending samples, each within its QRS complex.

        Returns:
            `(beats, 9)` float64 seconds from the signal's start: onset, peak and offset of P, QRS
            and T. A wave that is absent, or cut by a gap or an end, is NaN.
        """
        return self.with_doubt(signal, fs, beats)[0]

    def with_doubt(self, signal: Tensor, fs: float, beats: Tensor) -> tuple[Tensor, Tensor]:
        """Delineate the given beats, and say how surely.

        Args:
            signal: One `(time,)` lead in any unit, with NaN in gaps.
            fs: Its rate in hertz.
            beats: `(beats,)` ascending samples, each within its QRS complex.

        Returns:
            The `(beats, 9)` seconds of a call, and the `(beats, 3)` deviation to be expected of the
            points of P, QRS and T, in seconds.
        """
        if signal.ndim != 1:
            raise EcgTorchError(f"Delineation takes one (time,) lead, not {tuple(signal.shape)}.")
        if not len(beats) or not len(signal):
            nothing = signal.new_full((len(beats), N_POINTS), torch.nan, dtype=torch.float64)
            return nothing, nothing[:, :N_WAVES]
        lead = signal if signal.dtype == torch.float64 else signal.float()
        return delineate_rows(self, lead[None], check_rate(fs), beats.round().long())


@torch.no_grad()
@full_precision()
def delineate_rows(
    delineator: WaveDelineator,
    leads: Tensor,
    fs: float,
    positions: Tensor,
    wanted: slice = slice(None),
) -> tuple[Tensor, Tensor]:
    """As `with_doubt`, for the `wanted` of one or more positions in `(rows, time)` leads."""
    (cleaned, missing), ensemble = condition(leads, fs), like(delineator.ensemble, leads)
    near = to_working_positions(positions.to(leads.device), fs, RATE)
    views, near = beat_views(working_wave(cleaned, fs), near)[wanted], near[wanted]
    found = (place_waves(ensemble, part) for part in views.split(_BATCH))
    offsets, spread = map(torch.cat, zip(*found, strict=True))
    row, centre = split_positions(near[:, None])
    samples = ((centre + offsets.double()) / float(working_ratio(fs, RATE))).unflatten(1, (-1, 3))
    edges = torch.cat([row_bounds(leads[:, 1:]), long_gaps(missing, fs)]).flatten().sort().values
    ends = (samples[..., end].nan_to_num(-1).ceil().long() for end in (0, 2))
    first, last = (torch.searchsorted(edges, join_positions(row, end)) for end in ends)
    is_whole = (first == last) & (first % 2 == 1)
    return samples.where(is_whole[..., None], torch.nan).flatten(1) / fs, spread.double() / RATE
