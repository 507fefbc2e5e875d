"""Fetal ECG from compressed measurements: ICA first, sparse recovery after."""

import torch
from torch import Tensor

from ecg_torch.detect.fetal.cleaning import clean_leads
from ecg_torch.detect.fetal.comb import FETUS, MOTHER, detect_in_best_component
from ecg_torch.detect.fetal.maternal_cancel import estimate_maternal
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.resample import resample
from ecg_torch.learn.fastica import FastICA
from ecg_torch.pipelines.fetal.windows import FetalExtraction, FetalResult
from ecg_torch.sparse.codec import CompressedSensing

SENSOR_FS = 500.0
_DETECTION_FS = 1000.0


def sensor_signal(x: Tensor, fs: float) -> Tensor:
    """The cleaned `(leads, time)` samples at `SENSOR_FS`, which are what gets compressed."""
    return resample(clean_leads(fill_gaps(x), fs), fs, SENSOR_FS)


def recover_components(
    codec: CompressedSensing, ica: FastICA, measurements: Tensor, length: int
) -> tuple[Tensor, Tensor]:
    """The independent components of compressed leads, and the matrix that mixes them again."""
    # Sensing is linear and the same for all leads, so it leaves their mixing as it was.
    unmixing = ica(measurements.flatten(1)).unmixing
    unmixed = (unmixing @ measurements.flatten(1)).view_as(measurements)
    return codec.recover(unmixed, length), torch.linalg.pinv(unmixing)


class CompressedFetalPipeline(FetalExtraction):
    """The published method, for study. It always answers, also where there is no fetus.

    The result's `fetal` signal is an independent component, and has no unit.

    Args:
        codec: Compresses and recovers the leads; by default by half, with wavelets and SL0.
        seed: Of the independent component analysis.

    References:
        Tavoosi, Azemi and Zarjam: method 5 of the manual's credits.
    """

    def __init__(self, codec: CompressedSensing | None = None, *, seed: int = 0) -> None:
        super().__init__()
        self.codec = codec or CompressedSensing(seed=seed)
        self.ica = FastICA(seed=seed)

    def extract(self, x: Tensor, fs: float) -> FetalResult:
        leads = sensor_signal(x, fs)
        measured = self.codec.compress(leads)
        components, mixing = recover_components(self.codec, self.ica, measured, leads.shape[1])
        components = resample(components, SENSOR_FS, _DETECTION_FS)
        mother, _ = detect_in_best_component(components, _DETECTION_FS, MOTHER)
        maternal = estimate_maternal(components, _DETECTION_FS, mother, rank=3)
        residual = components - maternal
        fetus, best = detect_in_best_component(residual, _DETECTION_FS, FETUS)

        def place(beats: Tensor) -> tuple[Tensor, Tensor]:
            samples = (beats.double() * fs / _DETECTION_FS).round().long()
            return samples.clamp(max=x.shape[1] - 1), torch.arange(len(beats), device=x.device) > 0

        def restore(rows: Tensor, rate: float) -> Tensor:
            return resample(rows, rate, fs)[..., : x.shape[1]]

        return FetalResult(
            fs,
            0,
            *place(fetus),
            *place(mother),
            restore(leads, SENSOR_FS),
            restore(mixing @ maternal, _DETECTION_FS),
            restore(residual[best], _DETECTION_FS),
        )
