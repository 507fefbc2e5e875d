import numpy as np
import pytest
import torch

from ecg_torch.data import AAMI_CLASSES, open_database, simulate_ecg
from ecg_torch.features import RRFeatures
from ecg_torch.pipelines import BeatClassifier, BeatPipeline
from ecg_torch.training.beats.datamodule import BeatDataModule
from ecg_torch.training.beats.protocol import Protocol
from ecg_torch.training.beats.rhythm_variation import vary_rhythm


def test_each_loader_shows_the_labels_of_its_own_beats_alone():
    protocol = Protocol("by_class", AAMI_CLASSES, train_beats=6, validation_beats=4, test_beats=5)
    data = BeatDataModule(
        open_database("mitdb", records=["119"]),
        protocol,
        seed=0,
        share=lambda function, items, _: list(map(function, items)),
    )
    data.setup("fit")
    loaders = (data.train_dataloader(), data.val_dataloader(), data.test_dataloader())
    train, validation, test = (next(iter(loader)).labels >= 0 for loader in loaders)
    assert [int(part.sum()) for part in (train, validation, test)] == [20, 8, 10]
    assert not (train & test).any()
    assert train[validation].all()


def test_synthetic_ectopic_beats_are_early_and_ventricular_ones_look_different():
    ecg = simulate_ecg(200, 360, seed=0, beat_mix={"N": 1.0}, heart_rate=60)
    pipeline = BeatPipeline(BeatClassifier("NSV", {"rr": RRFeatures()}, torch.nn.Identity()))
    beats, normal = pipeline.cut(ecg.signal[0], 360, ecg.samples), torch.zeros_like(ecg.samples)
    before, random = beats.waveforms.clone(), np.random.default_rng(0)
    varied = [vary_rhythm(beats, normal, "NSV", random) for _ in range(30)]
    labels = torch.cat([labels for _, labels in varied])
    intervals = torch.cat([part.rr_before for part, _ in varied])
    distance = torch.cat([(part.waveforms - part.typical).norm(dim=1) for part, _ in varied])
    assert intervals[labels == 0].median().item() == pytest.approx(1, abs=0.15)
    assert all(intervals[labels == ectopic].median() < 0.8 for ectopic in (1, 2))
    assert distance[labels == 2].median() > 2 * distance[labels == 1].median()
    assert beats.waveforms.equal(before)
