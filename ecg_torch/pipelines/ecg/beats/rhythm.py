"""The built-in model: from raw leads to the classes of beats and atrial fibrillation."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, pad

from ecg_torch.detect.qrs.conditioning import inside_runs, long_gaps
from ecg_torch.detect.qrs.detector import Detector
from ecg_torch.detect.qrs.template import TemplateDetector
from ecg_torch.detect.rhythm.beat_views import describe_lead, describe_timing
from ecg_torch.detect.rhythm.beat_windows import cut_windows
from ecg_torch.detect.rhythm.intervals import beats_in_af
from ecg_torch.detect.rhythm.sequence import (
    ARTEFACT,
    CLASSES,
    IN_AF,
    BeatSequence,
    SequenceNetwork,
    peer_weights,
)
from ecg_torch.detect.rhythm.spikes import has_pacing_spike
from ecg_torch.devices import full_precision
from ecg_torch.dsp.moving import moving_median
from ecg_torch.learn.calibration import Calibration
from ecg_torch.pipelines.ecg.beat_times import IntervalAnalyzer
from ecg_torch.pipelines.ecg.chunks import map_parts
from ecg_torch.pipelines.ecg.stretches import Stretch, checked_samples, stretches_of
from ecg_torch.recording import Recording
from ecg_torch.shipped import load_shipped

if TYPE_CHECKING:
    from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline

MEMBERS = 4
_CONTEXT_S = 60.0
_NEEDED_S = (-0.1, 0.0, 0.1)  # a lead with a gap at one of these times has no say on a beat
_LONGEST_LEFT = 1.4  # usual intervals: a detection whose removal leaves more is kept as a beat
_NORMAL, _EARLY, _PACED = map(CLASSES.index, "NSQ")
_SPIKE_ODDS = 3000.0  # such spikes are rare in an unpaced heart; a plainly normal beat stays N


class RhythmLabels(NamedTuple):
    """What a `RhythmPipeline` found, as `(beats,)` tensors.

    Attributes:
        samples: Of the R peaks.
        labels: Indices into the pipeline's `classes`.
        confidence: The chance that each label is right.
        in_af: Whether the beat lies in atrial fibrillation.
        af_chance: The chance of that.
        is_beat: False for a detection that is artefact.
    """

    samples: Tensor
    labels: Tensor
    confidence: Tensor
    in_af: Tensor
    af_chance: Tensor
    is_beat: Tensor


class SequenceEnsemble(nn.Module):
    """Networks that each left out another fold of patients, and the calibration on those folds."""

    def __init__(self, members: int = MEMBERS) -> None:
        super().__init__()
        self.members = nn.ModuleList(SequenceNetwork() for _ in range(members))
        self.calibration = Calibration(ARTEFACT + 1)

    def forward(self, beats: BeatSequence) -> Tensor:
        """`(beats, 7)` chances, in the order of the networks' outputs."""
        batch = BeatSequence(*(part[None] for part in beats))
        weights = peer_weights(batch)
        logits = torch.cat([member(batch, weights) for member in self.members])
        return as_chances(logits, self.calibration).mean(dim=0)


class RhythmPipeline(nn.Module):
    """Labels beats N, S, V, F or Q (paced) from all leads, and finds atrial fibrillation.

    Args:
        members: The number of networks, which are untrained. `builtin()` has the shipped weights.
        head: Classifies the beats in place of the networks, from its own features of the first
            lead.
        reads_networks: Gives the head the networks' scores too.
    """

    classes = CLASSES

    def __init__(
        self,
        members: int = MEMBERS,
        *,
        head: "BeatPipeline | None" = None,
        reads_networks: bool = True,
    ) -> None:
        super().__init__()
        self.detector: Detector = TemplateDetector()
        self.intervals = IntervalAnalyzer()
        with torch.random.fork_rng(devices=[]):
            self.ensemble = SequenceEnsemble(members)
        self.head = head
        self.reads_networks = reads_networks

    @classmethod
    def builtin(cls) -> Self:
        """Load the built-in model.

        Returns:
            The pipeline with the shipped weights.
        """
        pipeline = cls(0)
        pipeline.ensemble = load_shipped("builtin", SequenceEnsemble)
        return pipeline.eval()

    def forward(self, signal: object, fs: float, samples: Tensor | None = None) -> RhythmLabels:
        """Label beats. Unlike `analyze`, this does not judge the signal's quality.

        Args:
            signal: `(time,)` or `(leads, time)` samples in any unit, with NaN in gaps.
            fs: Their rate in hertz.
            samples: The `(beats,)` samples of the R peaks; by default the detector's.

        Returns:
            The beats, their labels and their rhythm.
        """
        recording = Recording.from_array(signal, fs)
        if samples is None:
            samples = self.detector(recording.read().to(self.ensemble.calibration.slope), fs)
        return self.label(recording, samples)

    @torch.no_grad()
    def label(
        self, recording: Recording, samples: Tensor, after_gap: Tensor | None = None
    ) -> RhythmLabels:
        """Label given beats, half an hour at a time.

        Args:
            recording: All its leads are read.
            samples: The `(beats,)` ascending samples of the R peaks.
            after_gap: A `(beats,)` mask of the beats that have no RR interval before them.

        Returns:
            The beats, their labels and their rhythm.
        """
        samples, like = checked_samples(samples, recording), self.ensemble.calibration.slope
        chances = like.new_empty(len(samples), IN_AF + 1)

        def read(stretch: Stretch, leads: Tensor) -> None:
            leads = leads.to(like)
            beats = (recording.fs, stretch.samples.to(like.device), stretch.after_gap)
            found = self.ensemble(self.describe(leads, *beats))
            if self.head is not None:
                features = self.head.classifier.extract(self.head.cut(leads[0], *beats))
                found = self._with_head(found, torch.cat(features, dim=1))
            is_spiked = torch.stack([has_pacing_spike(lead, *beats[:2]) for lead in leads]).any(0)
            chances[stretch.positions] = _with_spikes(found, is_spiked)[stretch.inner]

        stretches = stretches_of(recording, samples, after_gap, _CONTEXT_S)
        map_parts(read, recording, stretches, like.device, "Labelling", in_turn=bool(self.head))
        return decide(samples, chances.to(samples.device))

    @full_precision()
    def describe(
        self, leads: Tensor | Sequence[Tensor], fs: float, samples: Tensor, after_gap: Tensor | None
    ) -> BeatSequence:
        """Cut the beats, and set each beside its like.

        Args:
            leads: `(leads, time)` samples, with NaN in gaps.
            fs: Their rate in hertz.
            samples: The `(beats,)` ascending samples of the R peaks.
            after_gap: A `(beats,)` mask of the beats that have no RR interval before them.

        Returns:
            What the networks read.
        """
        intervals = pad(samples.diff().to(leads[0]) / fs, (1, 0), value=torch.nan)
        if after_gap is not None:
            intervals = intervals.masked_fill(after_gap.to(samples.device), torch.nan)
        timing, rows = describe_timing(intervals, self.intervals.logits(intervals)), []
        needed = samples + samples.new_tensor([round(time * fs) for time in _NEEDED_S])[:, None]
        for lead in leads:
            cleaned, missing = self.detector.condition(lead, fs)
            present = ~inside_runs(needed.clamp(0, len(lead) - 1), long_gaps(missing, fs)).any(
                dim=0
            )
            rows.append(
                (*describe_lead(cut_windows(cleaned, fs, samples), timing, present), present)
            )
        views, descriptors, present = map(torch.stack, zip(*rows, strict=True))
        return BeatSequence(views, descriptors, present | ~present.any(dim=0), timing.values)

    def head_features(self, chances: Tensor, features: Tensor) -> Tensor:
        """Gather what the head reads.

        Args:
            chances: The networks' `(beats, classes)` chances.
            features: The head's own `(beats, features)` values.

        Returns:
            Those, and the logarithms of the chances if it `reads_networks`.
        """
        scores = (chances + 1e-3).log().to(features)
        return torch.cat([features, scores], dim=1) if self.reads_networks else features

    def _with_head(self, chances: Tensor, features: Tensor) -> Tensor:
        assert self.head is not None
        classifier = self.head.classifier
        inputs = classifier.model_inputs(self.head_features(chances, features))
        shares = classifier.calibration(classifier.run_model(classifier.model, inputs))
        return shared_out(chances, shares)


def as_chances(logits: Tensor, calibration: Calibration) -> Tensor:
    logits = logits.to(calibration.slope)
    return torch.cat([calibration(logits[..., :IN_AF]), logits[..., IN_AF:].sigmoid()], dim=-1)


def shared_out(chances: Tensor, shares: Tensor) -> Tensor:
    """The networks' `chances`, with those of the classes divided by other `shares`."""
    return torch.cat([shares * (1 - chances[:, ARTEFACT, None]), chances[:, ARTEFACT:]], dim=1)


def _with_spikes(chances: Tensor, is_spiked: Tensor) -> Tensor:
    classes = chances[:, :ARTEFACT].clone()
    classes[:, _PACED] *= _SPIKE_ODDS
    paced = shared_out(chances, normalize(classes, p=1, dim=1))
    return paced.where(is_spiked[:, None], chances)


def decide(samples: Tensor, chances: Tensor) -> RhythmLabels:
    """From the `(beats, 7)` chances of a whole recording."""
    af_chance, is_beat = chances[:, IN_AF], ~_removable(samples, chances[:, ARTEFACT] > 0.5)
    in_af = beats_in_af(af_chance.where(is_beat, 0.5)) if len(chances) else is_beat
    classes = chances[:, :ARTEFACT].clone()
    # No beat is early where none is on time.
    classes[:, _NORMAL] += classes[:, _EARLY] * in_af
    classes[:, _EARLY] *= ~in_af
    votes = classes.clone()
    votes[:, _NORMAL] += chances[:, ARTEFACT]  # what may be artefact is no ectopy
    labels = votes.argmax(dim=1)
    confidence = classes.gather(1, labels[:, None])[:, 0].clamp(max=1)
    return RhythmLabels(samples, labels, confidence, in_af, af_chance, is_beat)


def _removable(samples: Tensor, is_artefact: Tensor) -> Tensor:
    """The artefacts that lie between beats which need none between them: no pause is made up."""
    beats = samples[~is_artefact]
    if len(beats) < 3 or not is_artefact.any():
        return torch.zeros_like(is_artefact)
    intervals = beats.diff().float()
    is_whole = pad(intervals < _LONGEST_LEFT * moving_median(intervals, 9), (1, 1))
    return is_artefact & is_whole[torch.searchsorted(beats, samples)]
