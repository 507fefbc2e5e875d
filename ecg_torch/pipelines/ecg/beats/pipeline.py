"""Beat classification, from a raw lead to labels."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from ecg_torch.devices import full_precision
from ecg_torch.dsp.gaps import fill_gaps
from ecg_torch.dsp.resample import resample, resampling_ratio
from ecg_torch.dsp.windows import centres_of_energy, extract_windows
from ecg_torch.errors import EcgTorchError
from ecg_torch.features.beats import Beats, assemble_beats
from ecg_torch.pipelines.ecg.beats.classifier import BeatClassifier
from ecg_torch.pipelines.ecg.chunks import progress
from ecg_torch.pipelines.ecg.stretches import checked_samples, every_beat, stretches_of
from ecg_torch.recording import Recording

_CONTEXT_SECONDS = 30.0
_RECENTRE_WIDTH_SECONDS = 0.09
_RECENTRE_STEPS = 3


class BeatLabels(NamedTuple):
    """What a `BeatPipeline` found, as `(beats,)` tensors.

    Attributes:
        samples: Of the R peaks.
        labels: Indices into the pipeline's `classes`.
        confidence: The chance that each label is right.
    """

    samples: Tensor
    labels: Tensor
    confidence: Tensor


class BeatPipeline(nn.Module):
    """From a raw lead to labelled beats: it detects, resamples, denoises, cuts and classifies.

    Args:
        classifier: Labels the cut beats.
        denoise: A module that is called as `denoise(x, fs)`.
        detector: Finds the beats where none are given.
        recentre: Moves each window to the centre of its QRS's energy, so that features do not
            depend on where a detector or an annotator put the beat.
    """

    def __init__(
        self,
        classifier: BeatClassifier,
        *,
        denoise: nn.Module | None = None,
        detector: nn.Module | None = None,
        recentre: bool = False,
    ) -> None:
        super().__init__()
        self.classifier = classifier
        self.denoise = denoise
        self.detector = detector
        self.recentre = recentre

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the labels."""
        return self.classifier.classes

    @property
    def aami(self) -> dict[str, str]:
        """The AAMI class of each of the `classes`, or "?" if it belongs to none."""
        return self.classifier.aami

    def forward(self, signal: Any, fs: float, samples: Tensor | None = None) -> BeatLabels:
        """Label the beats of a lead. Unlike `analyze`, this does not judge its quality.

        Args:
            signal: One `(time,)` lead in any unit, with NaN in gaps.
            fs: Its rate in hertz.
            samples: The `(beats,)` samples of all R peaks; by default the detector's.

        Returns:
            The beats and their labels.
        """
        recording = Recording.from_array(signal, fs)
        if samples is None:
            return self.label(recording, self.detect(self._read(recording), fs))
        return self.label(recording, every_beat(samples, recording))

    def detect(self, signal: Tensor, fs: float) -> Tensor:
        """Run the detector.

        Args:
            signal: One `(time,)` lead in any unit, with NaN in gaps.
            fs: Its rate in hertz.

        Returns:
            The `(beats,)` samples of the R peaks.
        """
        if self.detector is None:
            raise EcgTorchError("This pipeline has no detector. Pass the beats' samples.")
        return self.detector(signal, fs)

    @torch.no_grad()
    def label(
        self, recording: Recording, samples: Tensor, after_gap: Tensor | None = None
    ) -> BeatLabels:
        """Label given beats, half an hour at a time.

        Args:
            recording: Its first lead is read.
            samples: The `(beats,)` ascending samples of the R peaks.
            after_gap: A `(beats,)` mask of the beats that have no RR interval before them.

        Returns:
            The beats and their labels.
        """
        samples = checked_samples(samples, recording)
        labels, confidence = torch.zeros_like(samples), samples.new_zeros(len(samples)).float()
        for positions, beats, inner in self._stretches(recording, samples, after_gap):
            found, chance = self.classifier(*beats.tensors())
            labels[positions] = found[inner].to(labels)
            confidence[positions] = chance[inner].to(confidence)
        return BeatLabels(samples, labels, confidence)

    def saliency(
        self,
        recording: Recording,
        samples: Tensor,
        indices: Tensor,
        after_gap: Tensor | None = None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Find which samples drove some labels.

        Args:
            recording: Its first lead is read.
            samples: The `(beats,)` ascending samples of the R peaks.
            indices: Of the beats to explain.
            after_gap: A `(beats,)` mask of the beats that have no RR interval before them.

        Returns:
            The `(samples,)` seconds from R; the `(indices, samples)` waveforms; and for each of
            their samples the size of the gradient of the label's margin over the runner-up.
        """
        samples, classifier = checked_samples(samples, recording), self.classifier
        indices = torch.as_tensor(indices, dtype=torch.long, device=samples.device)
        time = torch.arange(-classifier.before, classifier.after, device="cpu") / classifier.fs
        waveforms, gradients = time.new_zeros(2, len(indices), len(time))
        for positions, beats, inner in self._stretches(recording, samples, after_gap, indices):
            for row, index in enumerate(indices.tolist()):
                if positions.start <= index < positions.stop:
                    local = index - positions.start + inner.start
                    waveforms[row] = beats.waveforms[local].detach()
                    gradients[row] = self._input_gradient(beats, local).abs()
        return time, waveforms, gradients

    @full_precision()
    def cut(
        self, signal: Tensor, fs: float, samples: Tensor, after_gap: Tensor | None = None
    ) -> Beats:
        """Turn a lead into what extractors see, differentiably.

        Args:
            signal: One `(time,)` lead in any unit, with NaN in gaps.
            fs: Its rate in hertz.
            samples: The `(beats,)` ascending samples of the R peaks.
            after_gap: A `(beats,)` mask of the beats that have no RR interval before them.

        Returns:
            The beats with their context.
        """
        rate, before, after = self.classifier.fs, self.classifier.before, self.classifier.after
        signal = fill_gaps(signal)
        signal = resample(signal - signal.detach().mean(), fs, rate)
        if self.denoise is not None:
            signal = self.denoise(signal, rate)
        centres = (samples.double() * float(resampling_ratio(fs, rate))).round().long()
        centres = centres.to(signal.device)
        if self.recentre:
            centres = _recentred(signal.detach(), centres, rate)
        intervals = pad(centres.diff().to(signal.dtype) / rate, (1, 0), value=torch.nan)
        if after_gap is not None:
            intervals = intervals.masked_fill(after_gap.to(signal.device), torch.nan)
        waveforms = extract_windows(signal, centres, before, after)
        return assemble_beats(waveforms, intervals, rate, before)

    def _read(self, recording: Recording, start: int = 0, stop: int | None = None) -> Tensor:
        return recording.read(start, stop)[0].to(self.classifier.calibration.slope)

    def _stretches(
        self,
        recording: Recording,
        samples: Tensor,
        after_gap: Tensor | None,
        wanted: Tensor | None = None,
    ) -> Iterator[tuple[slice, Beats, slice]]:
        """Yield a stretch's place in `samples`, its beats with neighbours, and its place there."""
        stretches = list(stretches_of(recording, samples, after_gap, _CONTEXT_SECONDS))
        for stretch in progress("Labelling", stretches):
            own = stretch.positions
            if wanted is None or ((wanted >= own.start) & (wanted < own.stop)).any():
                signal = self._read(recording, stretch.origin, stretch.end)
                with torch.no_grad():
                    beats = self.cut(signal, recording.fs, stretch.samples, stretch.after_gap)
                yield own, beats, stretch.inner

    def _input_gradient(self, beats: Beats, index: int) -> Tensor:
        with torch.inference_mode(False), torch.enable_grad():
            waveforms, rr, typical, record_rr = (tensor.clone() for tensor in beats.tensors())
            waveforms.requires_grad_()
            beats = Beats(waveforms, rr, typical, record_rr, beats.fs, beats.r_index)
            keep = torch.tensor([index], device=waveforms.device)
            best, second = self.classifier.scores(beats, keep)[0].topk(2).values
            if not best.requires_grad:  # no feature depends on the waveform
                return torch.zeros_like(waveforms[0])
            [gradient] = torch.autograd.grad(best - second, waveforms, materialize_grads=True)
            return gradient[index]


def _recentred(signal: Tensor, centres: Tensor, fs: float) -> Tensor:
    shift = centres_of_energy(signal, centres, _RECENTRE_WIDTH_SECONDS * fs, _RECENTRE_STEPS)
    return centres + shift.round().long()
