"""The training beats, with their variations, as one table of features."""

import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecg_torch.features.beats import Beats
from ecg_torch.pipelines.ecg.beats.pipeline import BeatPipeline
from ecg_torch.training.ecg.beats.datamodule import BeatRecord, TrainingBeats
from ecg_torch.training.ecg.beats.rhythm_variation import NEEDED_CLASSES, vary_rhythm
from ecg_torch.training.ecg.beats.signal_variation import Excerpt, vary_signal
from ecg_torch.training.runs.inference import Place
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import FitSettings

_VARIED_BEATS_PER_CLASS = (120, 40)  # kept from a variation: of the first class, of each other
_OWN_RHYTHM_EVERY = 3  # one variation in so many keeps the record's rhythm


class Stretch(NamedTuple):
    """Consecutive beats, and the indices, labels and folds of those to learn from."""

    beats: Beats
    keep: Tensor
    labels: Tensor
    folds: Tensor
    is_real: bool


@dataclass(frozen=True)
class Table:
    """A row a beat, sorted by class. Validation scores the `real` rows; fits use the `usable`."""

    x: Tensor
    labels: Tensor
    folds: Tensor
    patients: Tensor
    real: Tensor
    usable: Tensor
    widths: tuple[int, ...]  # of each extractor's features
    names: tuple[str, ...]  # of all features

    def rows_to_fit(self, without_fold: int | None = None) -> Tensor:
        return self.usable if without_fold is None else self.usable & (self.folds != without_fold)

    def rows_held_out(self, fold: int) -> Tensor:
        return self.real & (self.folds == fold)

    def thinned(self, limit: int | None, seed: int) -> "Table":
        """Leave about `limit` rows usable, dropping from the largest classes first."""
        if limit is None or int(self.usable.sum()) <= limit:
            return self
        counts = self.labels[self.usable].bincount(minlength=int(self.labels.max()) + 1).cpu()
        caps = torch.arange(1, limit + 1)
        cap = caps[(counts.minimum(caps[:, None]).sum(dim=1) <= limit).sum().clamp(min=1) - 1]
        draws = torch.rand(len(self.x), generator=torch.Generator().manual_seed(seed))
        kept = draws < (cap / counts)[self.labels.cpu()]
        return replace(self, usable=self.usable & kept.to(self.usable))

    def with_fewer_held_out(self, limit: int, seed: int) -> "Table":
        """Score a random sample of about `limit` rows, which keeps the shares of the classes."""
        draws = torch.rand(len(self.x), generator=torch.Generator().manual_seed(seed + 1))
        return replace(self, real=self.real & (draws * int(self.real.sum()) < limit).to(self.real))


def training_stretches(
    pipeline: BeatPipeline,
    record: BeatRecord,
    place: Place,
    variations: int,
    seed: int,
    shift_s: float = 0.0,
) -> Iterator[Stretch]:
    """The record as it is, then with its beats shifted, and then its seeded variations."""
    source = record.source
    keep = (record.labels >= 0).nonzero()[:, 0]
    shift = round(shift_s * source.fs)
    for step in dict.fromkeys((0, -shift, shift)):
        beats = pipeline.cut(place(source.signal[0]), source.fs, record.samples + step)
        own = (record.labels[keep], record.roles[keep])
        yield Stretch(beats, keep.to(beats.rr.device), *own, is_real=not step)
    random = np.random.default_rng([seed, zlib.crc32(record.name.encode())])
    classes = list(pipeline.aami.values())
    whole = Excerpt(source.signal, source.fs, record.samples, record.labels)
    for number in range(variations):
        excerpt = vary_signal(whole, random)
        beats = pipeline.cut(place(excerpt.signal), excerpt.fs, excerpt.samples)
        labels = excerpt.labels
        if number % _OWN_RHYTHM_EVERY and set(NEEDED_CLASSES) <= set(classes):
            beats, labels = vary_rhythm(beats, labels, classes, random)
        known = labels.numpy()
        quota = np.where(known == 0, *_VARIED_BEATS_PER_CLASS) * (known >= 0)
        drawn = random.random(len(known)) * np.bincount(known + 1)[known + 1] < quota
        if len(keep := torch.from_numpy(np.flatnonzero(drawn))):
            folds = record.roles.max().expand(len(keep))
            yield Stretch(beats, keep.to(beats.rr.device), labels[keep], folds, False)


def warn_without_rhythm_variation(pipeline: BeatPipeline, fit: FitSettings) -> None:
    if fit.variations and (
        absent := [x for x in NEEDED_CLASSES if x not in pipeline.aami.values()]
    ):
        warnings.warn(
            f"No class has the AAMI class {' or '.join(absent)}, so the variations change only "
            "leads, noise and speed, and not the rhythm. If one should, set data.aami.",
            stacklevel=2,
        )


def build_table(run: Run, pipeline: BeatPipeline, data: TrainingBeats, fit: FitSettings) -> Table:
    def rows_of(model: BeatPipeline, record: BeatRecord, place: Place) -> list[list[Tensor]]:
        stretches = training_stretches(model, record, place, fit.variations, run.seed, fit.shift_s)
        rows = []
        for beats, keep, labels, folds, is_real in stretches:
            patients = torch.full_like(folds, data.patient_numbers.get(record.name, 0))
            real = torch.full((len(keep),), is_real)
            features = [part.float().cpu() for part in model.classifier.extract(beats, keep)]
            rows.append([labels, folds, patients, real, *features])
        return rows

    records = run.predict(pipeline, rows_of, data, len(data.training), "Features")
    stretches = [rows for record in records for rows in record]
    labels, folds, patients, real, *features = map(torch.cat, zip(*stretches, strict=True))
    order = labels.argsort(stable=True)
    columns = (torch.cat(features, dim=1), labels, folds, patients, real, torch.ones_like(real))
    x, labels, folds, patients, real, usable = (column[order].to(run.device) for column in columns)
    widths = tuple(part.shape[1] for part in features)
    names = tuple(pipeline.classifier.name_features(widths))
    return Table(x, labels, folds, patients, real, usable, widths, names)
