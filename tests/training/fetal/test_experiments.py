import pytest

from ecg_torch.cli.experiments import run_experiment
from ecg_torch.errors import EcgTorchError


def test_fetal_runs_offline_on_the_simulator(tmp_path):
    overrides = ["experiment=fetal", "data.records=[a01,a02]", f"output_dir={tmp_path}"]
    metrics = run_experiment("evaluate", overrides)
    assert metrics["data"]["simulated"]
    assert metrics["test"]["f1"] > 0.99
    assert set(metrics["test"]["records"]) == {"a01", "a02"}
    assert "simulated" in (tmp_path / "report.html").read_text()


def test_learned_sl0_beats_plain_and_its_checkpoint_is_used(tmp_path):
    run = tmp_path / "sl0"
    small = ["data.records=[a01,a02]", "fit.epochs=3", "fit.blocks=256", "fit.batch_size=32"]
    trained = run_experiment("train", ["experiment=learned_sl0", *small, f"output_dir={run}"])
    assert (trained["data"]["train_records"], trained["data"]["records"]) == (["a01"], ["a02"])
    prd = trained["test"]["prd"]
    assert all(prd["learned"][key] < prd["plain"][key] for key in ("30", "50", "70"))
    again = run_experiment("evaluate", [f"ckpt={run}", f"output_dir={tmp_path / 'again'}"])
    assert again["test"]["prd"] == prd

    common = ["experiment=fetal_cs", "data.records=[a02]"]
    plain, learned = (
        run_experiment(
            "evaluate", [*common, f"solver_ckpt={path}", f"output_dir={tmp_path / name}"]
        )
        for name, path in (("plain", "null"), ("learned", run))
    )
    assert learned["test"]["f1"] > 0.9
    assert learned["test"]["rr_error_ms"] != plain["test"]["rr_error_ms"]
    words = ["experiment=fetal_cs", "data.records=[a01]", f"solver_ckpt={run}"]
    run_experiment("evaluate", [*words, f"output_dir={tmp_path / 'seen'}"])
    assert "training saw record a01" in (tmp_path / "seen/report.html").read_text()


@pytest.mark.parametrize(
    ("override", "message"),
    [("data.records=[a99]", "lacks record a99"), ("data=mitdb", "cinc2013, adfecgdb")],
)
def test_wrong_data_is_explained(tmp_path, override, message):
    with pytest.raises(EcgTorchError, match=message):
        run_experiment("evaluate", ["experiment=fetal", override, f"output_dir={tmp_path}"])
