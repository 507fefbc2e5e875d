import numpy as np
import pytest
import torch

from ecg_torch.data import AAMI_CLASSES, open_database, simulate_ecg
from ecg_torch.features import RRFeatures
from ecg_torch.pipelines import BeatClassifier, BeatPipeline
from ecg_torch.training.ecg.beats.datamodule import BeatDataModule
from ecg_torch.training.ecg.beats.protocol import Protocol
from ecg_torch.training.ecg.beats.rhythm_variation import vary_rhythm
from ecg_torch.training.runs.ranks import Ranks
from ecg_torch.training.runs.run import Run
from ecg_torch.training.runs.schema import ProtocolSettings, Settings, TrainerSettings


def test_each_loader_shows_the_labels_of_its_own_beats_alone(tmp_path):
    quotas = {"train_beats": 6, "validation_beats": 4, "test_beats": 5}
    classes = {name: list(symbols) for name, symbols in AAMI_CLASSES.items()}
    protocol = Protocol(ProtocolSettings(split="by_class", classes=classes, **quotas))
    settings = Settings(task="beats", seed=0, trainer=TrainerSettings(), data=None)
    run = Run(settings, tmp_path, Ranks(settings.trainer))
    data = BeatDataModule(run, open_database("mitdb", records=["119"]), protocol)
    data.setup("fit")
    fitted, tested = (
        next(iter(loader)).records[0]
        for loader in (data.predict_dataloader(), data.test_dataloader())
    )
    train, validation, test = fitted.labels >= 0, fitted.roles == 0, tested.labels >= 0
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
