from dataclasses import replace

import numpy as np
import pytest

from ecg_torch import EcgTorchError, Recording
from ecg_torch.io.named_leads import Told, named, pick_leads

ONE, TWO, CHEST = np.random.default_rng(0).normal(size=(3, 50))
LIMB = {
    "I": ONE,
    "II": TWO,
    "III": TWO - ONE,
    "aVR": -(ONE + TWO) / 2,
    "aVL": ONE - TWO / 2,
    "aVF": TWO - ONE / 2,
}


def recording(**leads):
    return Recording.from_array(np.array([*leads.values()]), 100, leads=[*leads], name="bed")


@pytest.mark.parametrize("pair", [("I", "II"), ("III", "aVR"), ("aVL", "aVF")])
def test_any_two_limb_leads_give_the_others(pair):
    given = recording(v1=CHEST, **{name.upper(): LIMB[name] for name in reversed(pair)})
    found = pick_leads(named(given, Told(unit="uV")), [*LIMB, "V1"], "")
    assert found.read().numpy() == pytest.approx(np.array([*LIMB.values(), CHEST]) / 1000, abs=1e-8)
    assert "computed from leads" in found.notes[0]


def test_what_a_file_tells_counts_before_what_the_user_tells():
    given = replace(recording(V2=ONE, V1=CHEST), units=("mV", ""))
    found = named(given, Told(unit="V", leads=["v1", "v2"]))
    assert found.leads == ("V1", "V2")
    assert found.read().numpy() == pytest.approx(np.array([1000 * CHEST, ONE]), rel=1e-5)


@pytest.mark.parametrize(
    ("leads", "told", "message"),
    [
        ({"V1": ONE}, Told(), "bed does not tell a unit of voltage.*--unit"),
        ({"V1": ONE}, Told(unit="counts"), "Unknown unit 'counts'"),
        ({"a": ONE, "b": TWO}, Told(unit="mV", leads=["I"]), "has 2 leads, but --leads names 1"),
        ({"II": ONE, "MLII": TWO}, Told(unit="mV"), "two leads called II"),
        ({"V2": ONE}, Told(unit="mV"), "bed has no lead V1; its leads are V2"),
    ],
)
def test_nothing_is_guessed(leads, told, message):
    with pytest.raises(EcgTorchError, match=message):
        pick_leads(named(recording(**leads), told), ["V1"], "")
