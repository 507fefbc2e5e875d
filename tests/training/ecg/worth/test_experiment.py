import pytest

from ecg_torch import EcgTorchError
from ecg_torch.features import WaveletPCAFeatures

QUICK = ("experiment=worth", "protocol.folds=3", "fit.max_beats=1500")


def test_on_real_patients_timing_helps_and_noise_does_not(train, real_data):
    records = "[800,804,806,808,812,821,823,827,829,841,845,847,849,851,853,857,859,861]"
    data = ("data=svdb", f"data.root={real_data('svdb')}", f"data.records={records}")
    _, metrics = train(*QUICK, *data, "features=[rr,template,noise]")
    timing, noise = (metrics["worth"][name]["balanced_f1"] for name in ("rr", "noise"))
    assert timing["low"] > 0.03
    assert noise["low"] < 0 < noise["high"]
    assert (metrics["data"]["protocol"], metrics["worth"]["rr"]["patients"]) == (
        "inter-patient",
        18,
    )


def test_twins_look_worthless_alone_but_not_together(train, ward, capsys):
    twin = "+features.twin._target_=ecg_torch.features.RRFeatures"
    own = ("data=folder", f"data.root={ward}", "features=[rr,noise]", twin)
    folder, metrics = train(*QUICK, *own, "+together.timing=[rr,twin]")
    gains = {name: own["balanced_f1"] for name, own in metrics["worth"].items()}
    assert gains["timing"]["low"] > 0.2 > gains["twin"]["high"]
    assert sum(metrics["test"]["support"].values()) == metrics["data"]["beats"]["train"]
    assert "helps" in capsys.readouterr().out
    assert "data:image/png" in (folder / "report.html").read_text("utf-8")


def test_an_extractor_is_fitted_anew_without_each_fold(train, ward, monkeypatch):
    sizes, fit = [], WaveletPCAFeatures.fit

    def counted(self, beats, labels):
        sizes.append(len(labels))
        return fit(self, beats, labels)

    monkeypatch.setattr(WaveletPCAFeatures, "fit", counted)
    own = ("data=folder", f"data.root={ward}", "features=[rr,wavelet_pca]", "model=knn")
    _, metrics = train(*QUICK, *own)
    assert len(sizes) == 3
    assert sum(sizes) == 2 * metrics["data"]["beats"]["test"]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("features=[rr]", "needs others beside it"),
        ("+together.timing=[rr,typo]", "Choose from: dwt"),
        ("protocol=six_classes", "over the patients"),
    ],
)
def test_what_cannot_be_compared_is_refused(train, word, message):
    with pytest.raises(EcgTorchError, match=message):
        train("experiment=worth", word)
