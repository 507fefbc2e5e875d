import csv
import subprocess
import sys

import numpy as np
import pytest
import wfdb
from pyedflib import highlevel

from ecg_torch.cli.main import main
from ecg_torch.simulate.ecg import simulate_ecg
from ecg_torch.simulate.fetal import simulate_abdomen

FS = 250


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def mixture():
    return simulate_abdomen(20, FS, seed=0, n_leads=3)


def test_wfdb_edf_and_csv_give_the_fetal_beats(mixture, tmp_path):
    x, out = mixture.signal.double().numpy(), tmp_path / "out"
    wfdb.wrsamp("w", FS, ["mV"] * 3, list("abc"), x.T, fmt=["16"] * 3, write_dir=tmp_path)
    names = ["Direct_1", "Abdomen_1", "Abdomen_2", "Abdomen_3"]
    headers = highlevel.make_signal_headers(names, "mV", FS, physical_min=-1, physical_max=1)
    highlevel.write_edf(str(tmp_path / "e.edf"), np.vstack([mixture.fetal[:1], x]), headers)
    with_dead_lead = np.vstack([x, 0 * x[:1]]).T
    np.savetxt(tmp_path / "c.csv", with_dead_lead, delimiter=",", header="<i>,b,c,d", comments="")
    assert main(["fetal", str(tmp_path), "--out", str(out), "--fs", str(FS)]) == 0
    for stem in "wec":
        for ending, expected in (("beats", mixture.beats), ("maternal", mixture.maternal_beats)):
            found = [int(row["sample"]) for row in table(out / f"{stem}.{ending}.csv")]
            np.testing.assert_allclose(found, expected, atol=3)
        assert len(table(out / f"{stem}.fetal.csv")) == 20 * FS
    assert "scalp lead: Direct_1" in (out / "e.html").read_text()
    report = (out / "c.html").read_text()
    assert "Lead d was flat" in report
    assert "<i>" not in report


def test_an_adult_gets_no_fetal_rate_and_one_lead_is_refused(tmp_path, capsys):
    ecg = simulate_ecg(20, FS, seed=0, n_leads=2, heart_rate=130).signal.numpy()
    for name, x in (("adult", ecg), ("flat", 0 * ecg), ("single", ecg[0])):
        np.save(tmp_path / f"{name}.npy", x)
    out = tmp_path / "out"
    assert main(["fetal", str(tmp_path), "--out", str(out), "--fs", str(FS)]) == 1
    adult, flat, single = table(out / "summary.csv")
    assert (
        adult["fetal_heart_rate"] == flat["fetal_heart_rate"] == flat["maternal_heart_rate"] == ""
    )
    assert float(adult["maternal_heart_rate"]) == pytest.approx(130, abs=2)
    assert table(out / "adult.beats.csv") == []
    assert "No reliable fetal signal" in (out / "adult.html").read_text()
    assert "No reliable fetal signal" in capsys.readouterr().out
    assert "2 to 8" in single["error"]


def test_the_command_needs_no_training_framework():
    modules = ("cli.fetal", "pipelines.fetal.tracking", "report.fetal.recording", "io.fetal")
    code = "".join(f"import ecg_torch.{module};" for module in modules)
    code += "import sys; assert not {'lightning', 'hydra', 'torchmetrics'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
