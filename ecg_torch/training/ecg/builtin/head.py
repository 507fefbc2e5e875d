"""Fit a classifier of the user's choice to the user's features, beside the networks."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.data.record_set import RecordSet
from ecg_torch.detect.rhythm.decisions import as_chances
from ecg_torch.detect.rhythm.sequence import CLASSES
from ecg_torch.errors import EcgTorchError
from ecg_torch.features.beats import Beats, join_beats
from ecg_torch.learn.svm.mkl import MultiKernelSVM
from ecg_torch.pipelines.ecg.beats.classifier import BeatClassifier
from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline
from ecg_torch.training.ecg.beats.classifier_fitting import fit_classifier, svms_of
from ecg_torch.training.ecg.beats.extractor_fitting import fit_extractors
from ecg_torch.training.ecg.beats.mkl_training import learn_kernel_weights
from ecg_torch.training.ecg.builtin.corpus import Trial
from ecg_torch.training.ecg.builtin.pool import Example
from ecg_torch.training.ecg.builtin.splits import Split, logits_of
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import BuiltinSettings
from ecg_torch.training.synthesis.excerpt import FS
from ecg_torch.training.synthesis.labelled import LabelledExcerpt

_NORMAL_BEATS, _OTHER_BEATS = 14, 8  # kept from a lesson: of the first class, of each other


class _Picked(NamedTuple):
    example: Example
    beats: Beats
    keep: Tensor
    labels: Tensor


class HeadFitter:
    """Its rows hold the scores of the network that left out their patients, as a user's will.

    `redraw` gives the lesson that an example was made of.
    """

    def __init__(
        self,
        run: Run[BuiltinSettings],
        pipeline: RhythmPipeline,
        examples: Sequence[Example],
        redraw: Callable[[int], LabelledExcerpt],
        folds: Sequence[Split],
    ) -> None:
        assert pipeline.head is not None
        self.run, self.settings, self.pipeline = run, run.settings.head, pipeline
        self.head, self.classifier = pipeline.head, pipeline.head.classifier
        self.examples, self.redraw = examples[: self.settings.lessons], redraw
        self.saw_all_patients = fit_extractors(run, self.classifier, self._gather, self.settings)
        rows, labels, self.patients = [], [], list[frozenset[str]]()
        with torch.no_grad():
            for example, beats, keep, own in self._picks():
                unseen = (fold for fold in folds if example.patients <= fold.patients)
                logits = logits_of(next(unseen, folds[0]).network, example.beats, self._place)
                chances = as_chances(logits.to(keep.device)[keep], pipeline.ensemble.calibration)
                features = self.classifier.extract(beats, keep)
                rows.append(pipeline.head_features(chances, torch.cat(features, dim=1)))
                labels.append(own)
                self.patients += [example.patients] * len(keep)
        if not rows:
            raise EcgTorchError("No beat is left to fit the classifier to. Use more lessons.")
        self.x, self.labels = torch.cat(rows), torch.cat(labels)
        self.widths = [part.shape[1] for part in features]

    def fitted(self, name: str, left_out: set[str]) -> BeatClassifier:
        """A copy of the classifier, fitted without those patients, and not yet calibrated."""
        classifier, settings = copy.deepcopy(self.classifier), self.settings
        svms = svms_of(classifier.model)
        rows = [at for at, patients in enumerate(self.patients) if patients.isdisjoint(left_out)]
        limit = settings.max_svm_beats if svms else settings.max_beats
        drawn = np.random.default_rng(self.run.seed).permutation(rows)[:limit]
        labels, order = self.labels[drawn].sort(stable=True)
        x = classifier.scaler.fit(self.x[drawn][order])(self.x[drawn][order])
        if callable(fit := getattr(classifier.projection, "fit", None)):
            fit(x)
        x = classifier.projection(x)
        columns = classifier.selected = torch.arange(x.shape[1], device=x.device)
        if choose := getattr(classifier.model, "choose_features", None):
            owners = torch.searchsorted(
                columns.new_tensor(self.widths).cumsum(0), columns, right=True
            )
            choose([columns >= 0], [owners == owner for owner in owners.unique()], self.run.seed)
        mixed = [svm for svm in svms if isinstance(svm, MultiKernelSVM)]
        if mixed and settings.mkl_steps:
            learn_kernel_weights(
                self.run, mixed, (x, labels, len(CLASSES)), settings, f"{name}_mix"
            )
        fit_classifier(self.run, classifier.model, x, labels, len(CLASSES), name, settings)
        return classifier.eval()

    @torch.no_grad()
    def features_of(self, trial: Trial, databases: Mapping[str, RecordSet]) -> Tensor:
        if not len(trial.samples):
            return self.x.new_empty(0, sum(self.widths)).cpu()
        record = databases[trial.database].load(trial.truth.name)
        beats = self.head.cut(
            self._place(record.signal[0]), record.fs, trial.samples, trial.after_gap
        )
        return torch.cat(self.classifier.extract(beats), dim=1).cpu()

    @torch.no_grad()
    def scores(self, classifier: BeatClassifier, chances: Tensor, features: Tensor) -> Tensor:
        if not len(chances):
            return torch.empty(0, len(CLASSES))
        rows = self._place(self.pipeline.head_features(chances, features))
        return classifier.run_model(classifier.model, classifier.model_inputs(rows)).cpu()

    def _place(self, x: Tensor) -> Tensor:
        return x.to(self.run.device, torch.float32)

    @torch.no_grad()
    def _gather(self) -> tuple[Beats, Tensor]:
        picks = [(beats[keep], labels) for _, beats, keep, labels in self._picks()]
        return join_beats([beats for beats, _ in picks]), torch.cat([labels for _, labels in picks])

    def _picks(self) -> Iterator[_Picked]:
        """Some beats of each lesson whose class is known."""
        rng, device = np.random.default_rng(self.run.seed), self.run.device
        quotas = [_NORMAL_BEATS] + [_OTHER_BEATS] * (len(CLASSES) - 1)
        with self.run.progress("Features", len(self.examples)) as bar:
            for example in self.examples:
                allowed = example.allowed.numpy()
                picks = [
                    rng.permutation(np.flatnonzero(allowed == 1 << label))[:quota]
                    for label, quota in enumerate(quotas)
                ]
                labels = np.repeat(np.arange(len(picks)), list(map(len, picks)))
                if len(labels):
                    lead = self._place(torch.from_numpy(self.redraw(example.number).leads[0]))
                    keep, own = (
                        torch.from_numpy(x).to(device) for x in (np.concatenate(picks), labels)
                    )
                    yield _Picked(example, self.head.cut(lead, FS, example.samples), keep, own)
                bar.update()
