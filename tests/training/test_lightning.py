import sys

import pytest
import torch

from ecg_torch import load_checkpoint
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.report.runs.comparison import flatten

SOURCE = """
import torch
from lightning.pytorch import Callback

seen = []

class Spy(Callback):
    def on_train_start(self, trainer, module):
        seen.append(("fit", trainer.precision, trainer.gradient_clip_val))

    def on_test_batch_end(self, trainer, module, outputs, *_):
        seen.append(("test", trainer.precision, trainer.datamodule is not None))

class Net(torch.nn.LazyLinear):
    def __init__(self):
        super().__init__(5)
        self.register_forward_hook(lambda _net, _x, scores: seen.append(scores.dtype))
"""
SPY = "+callbacks.spy._target_=my_hooks.Spy"


@pytest.fixture
def seen(tmp_path, monkeypatch):
    (tmp_path / "my_hooks.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("my_hooks").seen
    del sys.modules["my_hooks"]


@pytest.mark.parametrize(
    ("precision", "dtype"), [("bf16-mixed", torch.bfloat16), ("64-true", torch.float64)]
)
def test_callbacks_and_precision_reach_the_fit_and_the_test(precision, dtype, seen, train, quick):
    net = ["~model", "+model._target_=my_hooks.Net", "features=[wavelet_pca,cnn]"]
    options = [
        SPY,
        "batch_size=1",
        f"trainer.precision={precision}",
        "+trainer.gradient_clip_val=5",
    ]
    folder, metrics = train(*quick["wavelet_ffnn"], *net, *options, "trainer.max_epochs=8")
    assert ("fit", precision, 5) in seen
    assert seen.count(("test", precision, True)) == len(metrics["data"]["test_records"])
    assert seen[seen.index(("test", precision, True)) - 1] == dtype
    assert metrics["test"]["kappa"] > 0.7
    assert load_checkpoint(folder, trust=True).model.classifier.model.weight.dtype == torch.float32


@pytest.mark.parametrize("precision", ["bf16-mixed", "64-true"])
@pytest.mark.parametrize(
    ("words", "score"),
    [
        ("experiment=qrs_default data.records=[100]", "f1"),
        ("experiment=delineation data.records=[1]", "qrs_onset.sd_ms"),
        ("experiment=fetal_cs data.records=[a01]", "f1"),
        ("experiment=pcg_mlp data.test_share=0.05 data.test_only=[]", "segmentation.f1"),
        ("ckpt={released}/end_to_end data.records=[200]", "accuracy"),
    ],
    ids=["qrs", "delineation", "fetal", "pcg", "svm"],
)
def test_every_task_is_scored_by_a_trainer_whose_precision_spoils_no_filter(
    words, score, precision, seen, tmp_path, request
):
    words = words.format(released=request.config.rootpath / "tests/released/checkpoints/v1").split()
    plain = run_experiment("evaluate", [*words, f"output_dir={tmp_path / 'plain'}"])
    options = [
        SPY,
        "batch_size=1",
        f"trainer.precision={precision}",
        f"output_dir={tmp_path / 'other'}",
    ]
    other = run_experiment("evaluate", [*words, *options])
    assert set(seen) == {("test", precision, True)}
    found, expected = (dict(flatten(run["test"]))[score] for run in (other, plain))
    assert found == pytest.approx(expected, abs=0.02)


def test_callbacks_do_not_make_a_checkpoint_untrusted(seen, train, quick):
    listed = "+trainer.callbacks=[{_target_: my_hooks.Spy}]"
    folder, _ = train(*quick["wavelet_svm"], SPY, listed, "batch_size=1")
    assert len(seen) == 2 * 5
    assert load_checkpoint(folder).model.classes
