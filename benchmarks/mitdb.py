"""MIT-BIH as the jobs need it: leads, beats and features."""

from functools import cache
from pathlib import Path

import torch
from torch import Tensor, nn

from ecg_torch import features
from ecg_torch.data.ecg.records import AnnotatedRecord
from ecg_torch.data.record_set import open_database
from ecg_torch.dsp import WaveletBandpass
from ecg_torch.learn.scaler import Standardizer
from ecg_torch.pipelines import BeatClassifier, BeatPipeline
from ecg_torch.search import rank_features

FS = 360
CLASSES = "NLRVA/"
_N_FEATURES = 40


@cache
def records(data_root: Path) -> list[AnnotatedRecord]:
    database = open_database("mitdb", root=data_root / "mitdb")
    return [database.load(name) for name in database.records]


@cache
def feature_table(data_root: Path) -> tuple[Tensor, Tensor]:
    """The 40 best-ranked features of every beat of the six classes, shuffled, and the labels."""
    extractors = {
        "dwt": features.WaveletFeatures(bands=["a4", "d4", "d3"]),
        "rr": features.RRFeatures(),
        "template": features.TemplateFeatures(),
    }
    classifier = BeatClassifier(CLASSES, extractors, nn.Identity(), window=(0.3, 0.41))
    pipeline = BeatPipeline(classifier, denoise=WaveletBandpass())
    beats = (pipeline.cut(r.signal[0], r.fs, r.samples) for r in records(data_root))
    x = torch.cat([torch.cat(classifier.extract(part), dim=1) for part in beats])
    labels = torch.tensor([CLASSES.find(s) for r in records(data_root) for s in r.symbols])
    order = torch.randperm(len(x), generator=torch.Generator().manual_seed(0))
    order = order[labels[order] >= 0]
    x, labels = x[order], labels[order]
    train = of_each_class(labels, 0, 500)
    x = x[:, rank_features(x[train], labels[train])[:_N_FEATURES]]
    return Standardizer().fit(x[train])(x), labels


def of_each_class(labels: Tensor, start: int, stop: int) -> Tensor:
    return torch.cat([(labels == c).nonzero()[start:stop, 0] for c in range(len(CLASSES))])
