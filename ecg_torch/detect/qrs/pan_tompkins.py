"""The Pan-Tompkins QRS detector (IEEE Trans. Biomed. Eng. 32(3), 1985)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.fiducial import SHAPE_BAND, locate_r_peaks
from ecg_torch.detect.qrs.front_end import chunk_grid, split_bands, to_samples
from ecg_torch.dsp.moving import moving_average, moving_max
from ecg_torch.dsp.windows import extract_windows

_RATE = 200.0
_QRS_BAND = (5.0, 18.0)
_INTEGRATION_S = 0.15
_PEAK_SPACING_S = 0.2


class PanTompkins(Detector):
    """Band-pass, differentiate, square, integrate, then threshold adaptively.

    The filters are centred, so no delay is left to correct.

    Args:
        heart_rate_range: The lowest and highest rate in beats a minute. If it reaches above 300,
            the signal is treated as a human ECG that is played too fast.

    References:
        Pan and Tompkins (1985), A real-time QRS detection algorithm.
    """

    def alignment(self, fs: float) -> int:
        return chunk_grid(fs / self.speed, _RATE)

    def find(self, leads: Sequence[Tensor], fs: float) -> Tensor:
        from ecg_torch.detect.qrs import pan_tompkins_host  # Numba is slow to import
        from ecg_torch.detect.qrs.pan_tompkins_rules import pick_beats

        shape, band = split_bands(leads[0], fs, _RATE, SHAPE_BAND, _QRS_BAND)
        sizes = (round(_INTEGRATION_S * _RATE) | 1, round(_PEAK_SPACING_S * _RATE))
        if band.is_cpu and type(band) is Tensor:
            peaks, *columns = pan_tompkins_host.energy_peaks(band.detach().numpy(), *sizes)
        else:
            peaks, *columns = (column.cpu().numpy() for column in energy_peaks(band, *sizes))
        beats = torch.from_numpy(peaks[pick_beats(peaks / _RATE, *columns)]).to(shape.device)
        return to_samples(locate_r_peaks(shape, _RATE, beats), fs, _RATE)


def energy_peaks(band: Tensor, width: int, reach: int) -> tuple[Tensor, Tensor, Tensor]:
    """The samples where the root mean square of the slope over `width` samples is the largest
    within `reach`; that value at each; and the steepest slope there."""
    slope = torch.gradient(band.double())[0]
    energy = moving_average(slope.square(), width).clamp(min=0).sqrt()
    peaks = ((energy == moving_max(energy, 2 * reach + 1)) & (energy > 0)).nonzero()[:, 0]
    steepest = extract_windows(slope, peaks, width // 2, width // 2 + 1).abs().amax(dim=1)
    return peaks, energy[peaks], steepest
