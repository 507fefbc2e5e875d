"""Our best fetal extraction: cancel the mother, then track the fetus on all leads at once."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ecg_torch.detect.fetal.beats import STRONG, FetalTrack, find_fetal_beats
from ecg_torch.detect.fetal.cleaning import clean_leads, find_dropouts, usual_peak
from ecg_torch.detect.fetal.maternal_beats import find_maternal_beats
from ecg_torch.detect.fetal.maternal_cancel import estimate_maternal
from ecg_torch.detect.fetal.quality import is_heart, narrowness, reliable_beats
from ecg_torch.detect.fetal.templates import average_beat, band_pass, loaded_inverse
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.resample import resample
from ecg_torch.errors import EcgTorchError
from ecg_torch.learn.fastica import FastICA
from ecg_torch.pipelines.fetal.compressed import recover_components
from ecg_torch.pipelines.fetal.windows import FetalExtraction, FetalResult, nothing_found
from ecg_torch.sparse.codec import CompressedSensing

_FS = 500.0
_MIN_PRESENT = 0.5  # of the most complete lead
_WAVEFORM_BAND_HZ = (5.0, 90.0)
_PLAINLY_NARROWER = 1.15
_QRS_REACH_S = 0.03
_LONGEST_MATERNAL_RR_S = 2.0


class _Hearts(NamedTuple):
    maternal_beats: Tensor
    maternal: Tensor
    track: FetalTrack
    reliable: Tensor
    problem: str


class FetalPipeline(FetalExtraction):
    """From 2 to 8 abdominal leads to fetal and maternal beats and signals.

    It follows a fetus at 40 to 300 a minute. Fetal beats that cannot be trusted are withheld, and
    the result's `problems` say why.

    Args:
        rank: The number of shapes fitted to each maternal beat.
        seed: Of the independent component analysis.
        codec: Compresses the cleaned leads, so that only their measurements are used.
    """

    def __init__(
        self, *, rank: int = 2, seed: int = 0, codec: CompressedSensing | None = None
    ) -> None:
        super().__init__()
        if rank < 1:
            raise EcgTorchError(f"rank must be 1 or more, not {rank}.")
        self.rank = rank
        self.codec = codec
        self.ica = FastICA(seed=seed, max_iterations=30)

    def extract(self, x: Tensor, fs: float) -> FetalResult:
        present = ~find_dropouts(x, fs)
        share = present.sum(dim=1)
        present &= (share >= _MIN_PRESENT * share.max())[:, None]
        live = present.any(dim=1)
        if not live.any():
            return nothing_found(x.where(present, torch.nan), fs, "all leads are flat or missing")
        filled = resample(fill_gaps(x.where(present, torch.nan)[live]), fs, _FS)
        position = torch.arange(filled.shape[1], device=x.device).double() * (fs / _FS)
        inside = present[live][:, position.long().clamp(max=x.shape[1] - 1)]
        cleaned = clean_leads(filled, _FS) * inside
        scale = usual_peak(cleaned, _FS).clamp(min=torch.finfo(x.dtype).tiny)
        leads = cleaned / scale
        if self.codec is not None:
            leads = self._received(self.codec, leads) * inside
            cleaned = leads * scale

        def restore(rows: Tensor) -> Tensor:
            return resample(rows, _FS, fs)[..., : x.shape[1]]

        abdominal = torch.zeros_like(x).index_put((live,), restore(cleaned))
        abdominal = abdominal.where(present, torch.nan)
        hearts = self._find_hearts(leads)
        if hearts is None:
            return nothing_found(abdominal, fs, "no maternal heartbeat was found")
        maternal = torch.zeros_like(x).index_put((live,), restore(hearts.maternal * scale))
        track, reliable, covered = hearts.track, hearts.reliable, present.any(dim=0)
        beats, follows = _place(track.beats + track.offsets, reliable, covered, fs)
        mother = hearts.maternal_beats
        mother, mother_follows = _place(mother, mother >= 0, covered, fs)
        mother_follows &= mother - mother.roll(1) <= _LONGEST_MATERNAL_RR_S * fs
        blank = torch.full_like(x[0], torch.nan)
        result = FetalResult(
            fs, 0, beats, follows, mother, mother_follows, abdominal, maternal, blank
        )
        if not reliable.any():
            return replace(result, problems=(hearts.problem,))
        fetal = restore(_combine_leads(leads - hearts.maternal, scale, track.beats[reliable]))
        problems = (hearts.problem,) if hearts.problem else ()
        return replace(result, fetal=fetal.where(covered, torch.nan), problems=problems)

    def _received(self, codec: CompressedSensing, leads: Tensor) -> Tensor:
        """The leads as they can be recovered from their compressed measurements.

        The mother's ECG uses up the few atoms that the measurements can determine. So it is
        estimated, taken out of the measurements, and the rest is recovered alone.
        """
        measured, length = codec.compress(leads), leads.shape[1]

        def recovered(measurements: Tensor) -> Tensor:
            components, mixing = recover_components(codec, self.ica, measurements, length)
            return mixing @ components

        first = recovered(measured)
        maternal = estimate_maternal(first, _FS, find_maternal_beats(first, _FS), rank=self.rank)
        return maternal + recovered(measured - codec.compress(maternal))

    def _find_hearts(self, leads: Tensor) -> _Hearts | None:
        """The stronger heart is the mother's, unless it is plainly the narrower."""
        stronger = find_maternal_beats(leads, _FS)
        if not is_heart(leads, _FS, stronger):
            return None
        hearts = self._find_fetus(leads, stronger)
        if not hearts.reliable.any() or _is_fetal(leads, hearts):
            return hearts
        hearts = self._find_fetus(leads, hearts.track.beats[hearts.reliable])
        if not hearts.reliable.any() or _narrowness(leads, hearts) > _PLAINLY_NARROWER:
            return hearts
        problem = "the two heartbeats cannot be told apart"
        return hearts._replace(reliable=torch.zeros_like(hearts.reliable), problem=problem)

    def _find_fetus(self, leads: Tensor, mother: Tensor) -> _Hearts:
        maternal = estimate_maternal(leads, _FS, mother, rank=self.rank) * (leads != 0)

        def sought(is_slow: bool) -> _Hearts:
            track = find_fetal_beats(leads - maternal, _FS, mother, self.ica, is_slow=is_slow)
            return _Hearts(mother, maternal, track, *reliable_beats(track, mother, _FS))

        if (usual := sought(False)).reliable.any():
            return usual
        # With so few beats, noise and the mother's ectopics more easily pass for a rhythm.
        slow = sought(True)
        is_sure = slow.reliable.any() and slow.track.strengths.median() > STRONG
        return slow if is_sure else usual


def _is_fetal(leads: Tensor, hearts: _Hearts) -> bool:
    """Narrower, or faster by more than it is broader. In heart block the fetus is the slower."""
    beats, mother = hearts.track.beats[hearts.reliable], hearts.maternal_beats
    faster = float(mother.diff().median() / beats.diff().median())
    return _narrowness(leads, hearts) * max(1, faster) > 1


def _narrowness(leads: Tensor, hearts: _Hearts) -> float:
    beats = hearts.track.beats[hearts.reliable]
    return narrowness(leads - hearts.maternal, leads, _FS, beats, hearts.maternal_beats)


def _place(positions: Tensor, kept: Tensor, covered: Tensor, fs: float) -> tuple[Tensor, Tensor]:
    """Move beats to the input's rate, drop those in gaps, and mark the valid intervals."""
    beats = (positions.double() * fs / _FS).round().long().clamp(0, len(covered) - 1)
    kept = kept & covered[beats]
    missing_so_far = (~covered).cumsum(dim=0)[beats]
    follows = kept.roll(1) & (missing_so_far == missing_so_far.roll(1))
    follows[:1] = False
    return beats[kept], follows[kept]


def _combine_leads(residual: Tensor, scale: Tensor, beats: Tensor) -> Tensor:
    """The least noisy mix of the leads, upright, and as large as the fetus is in its best lead."""
    band = band_pass(residual, _FS, _WAVEFORM_BAND_HZ)
    reach = round(_QRS_REACH_S * _FS)
    template = average_beat(band, beats, reach)
    precision = loaded_inverse(band @ band.T, 0.01)
    peak = template[:, (template * (precision @ template)).sum(dim=0).argmax()]
    weights = precision @ peak
    return weights @ band * ((peak * scale[:, 0]).abs().max() / (weights @ peak))
