import pytest
import torch
from sklearn.metrics import f1_score, precision_score, recall_score

from ecg_torch.metrics import EpisodeScores


def flags(text):
    return torch.tensor([letter == "x" for letter in text])


def test_beats_and_time_match_scikit_learn():
    generator = torch.Generator().manual_seed(0)
    found, true, seconds = torch.rand(3, 500, generator=generator)
    found, true = found > 0.6, true > 0.5
    scores = EpisodeScores()(found, true, seconds)
    oracles = {
        "sensitivity": recall_score,
        "positive_predictivity": precision_score,
        "f1": f1_score,
    }
    for block, weights in (("beats", None), ("duration", seconds)):
        for name, oracle in oracles.items():
            assert scores[block][name] == pytest.approx(oracle(true, found, sample_weight=weights))
    assert scores["beats"]["specificity"] == pytest.approx(recall_score(~true, ~found))


def test_any_overlap_counts_and_episodes_end_with_their_record():
    scores = EpisodeScores()
    scores.update(flags("x.x..x....xx"), flags("xxx....xx..x"), torch.ones(12))
    scores.update(flags("...."), flags("xx.."), torch.ones(4))
    expected = {"sensitivity": 2 / 4, "positive_predictivity": 3 / 4, "support": 4}
    assert scores.compute()["episodes"] == expected
