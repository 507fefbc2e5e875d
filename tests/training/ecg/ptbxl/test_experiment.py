import numpy as np
import pytest
import torch

from ecg_torch import load_checkpoint
from ecg_torch.cli.experiments import run_experiment
from ecg_torch.data.ecg.ptbxl import read_ptbxl
from ecg_torch.detect.statements.codes import CODES
from ecg_torch.detect.statements.network import N_OUTPUTS, SWAPPED_ARMS, StatementNetwork
from ecg_torch.io.checkpoints.weights import shipped_training_records
from ecg_torch.training.ecg.ptbxl.objective import Crops


def test_the_shipped_networks_know_ptbxls_codes_and_saw_its_training_folds_alone(real_data):
    table = read_ptbxl(real_data("ptbxl"))
    assert {code for entry in table.values() for code in entry.statements} == {*CODES}
    seen = {each.record for each in shipped_training_records("ptbxl")}
    assert seen == {name for name, entry in table.items() if entry.fold <= 8}


def test_a_small_fit_keeps_the_folds_apart_and_its_scores_repeat(train, real_data, tmp_path):
    root = real_data("ptbxl")
    words = ["width=4", "members=1", "most_records=16", "fit.epochs=1", "fit.steps_per_epoch=30"]
    more = ["fit.batch_seconds=40", "trainer.precision=32-true", f"data.root={root}"]
    folder, metrics = train("experiment=ptbxl", *words, *more)
    table, data = read_ptbxl(root), metrics["data"]
    folds = [
        {table[x.partition("/")[2]].fold for x in data[y]} for y in ("train_records", "records")
    ]
    assert max(folds[0]) <= 8
    assert folds[1] == {10}
    again = run_experiment("evaluate", [f"ckpt={folder}", f"output_dir={tmp_path}"])
    assert again["test"]["auc"] == pytest.approx(metrics["test"]["auc"], abs=1e-3)
    stored = load_checkpoint(folder).model.ensemble.test_auc[0, CODES.index("SR")]
    assert stored == pytest.approx(metrics["test"]["auc_of"]["SR"], abs=1e-3)
    card = (folder / "weights/ptbxl.md").read_text("utf-8")
    assert all(f"| {leads} |" in card for leads in ("12 leads", "limb leads", "lead I"))


def test_a_lead_that_is_absent_has_no_say_and_gradients_reach_the_others():
    torch.manual_seed(0)
    network, is_there = StatementNetwork(2).double().eval(), torch.arange(12)[None] < 2
    x = torch.randn(1, 12, 24, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: network(x, is_there), x, fast_mode=True)
    [gradient] = torch.autograd.grad(network(x, is_there).sum(), x)
    assert gradient.abs().sum(dim=2).bool().equal(is_there)


def test_members_draw_other_crops_and_exchanged_arms_are_marked():
    signals = torch.ones(4, 12, 1000) * torch.arange(1.0, 13)[:, None]
    targets = torch.zeros(4, N_OUTPUTS, dtype=torch.bool)
    x, _, drawn = Crops(signals, targets, 0)(2000, np.random.default_rng(0))
    assert drawn[:, SWAPPED_ARMS].any()
    assert drawn[:, SWAPPED_ARMS].bool().equal(x[:, 0].mean(dim=1) < 0)
    assert not targets.any()
    assert not x.equal(Crops(signals, targets, 1)(2000, np.random.default_rng(0))[0])
