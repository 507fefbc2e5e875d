import pytest
import torch
from sklearn.metrics import balanced_accuracy_score

from ecg_torch.metrics.pcg import SoundMatch, murmur_scores

ANNOTATION = torch.tensor(
    [[1.0, 1.1, 0], [1.1, 1.3, 1], [1.3, 1.4, 2], [1.4, 2.0, 3], [2.0, 2.1, 0]], dtype=torch.float64
)


@pytest.mark.parametrize(
    ("centres", "states", "counts"),
    [
        ([1.05, 1.35, 2.05], [0, 2, 0], (3, 0, 0)),
        ([0.2, 0.99, 1.35, 2.05, 2.35], [0, 0, 2, 0, 2], (3, 0, 0)),  # unannotated is unscored
        ([1.12, 1.35, 2.05], [0, 2, 0], (2, 1, 1)),  # 70 ms late
        ([1.05, 1.35, 2.05], [2, 0, 2], (0, 3, 3)),  # swapped
        ([1.03, 1.07], [0, 0], (1, 1, 2)),  # one to one
        ([], [], (0, 0, 3)),
    ],
)
def test_sound_match(centres, states, counts):
    spans = torch.tensor(centres)[:, None] + torch.tensor([-0.02, 0.02])
    scores = SoundMatch()(spans, torch.tensor(states), ANNOTATION)
    assert (scores["tp"], scores["fp"], scores["fn"]) == counts


TRUE = ["normal"] * 12 + ["systolic_murmur"] * 8
CALLED = ["normal"] * 9 + ["systolic_murmur"] * 6 + ["diastolic_murmur"] * 3 + ["normal"] * 2
PATIENTS = list(map(str, range(20)))


def test_balanced_accuracy_matches_scikit_learn():
    scores = murmur_scores(CALLED, TRUE, PATIENTS)
    binary = ([label != "normal" for label in labels] for labels in (TRUE, CALLED))
    assert scores["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(*binary))
    assert scores["interval"][0] < scores["balanced_accuracy"] < scores["interval"][1]


def test_repeating_a_patients_recordings_does_not_narrow_the_interval():
    once, often = (murmur_scores(CALLED * n, TRUE * n, PATIENTS * n) for n in (1, 5))
    assert often["interval"] == pytest.approx(once["interval"])


def test_unusable_is_wrong_on_both_sides():
    assert murmur_scores(["unusable"] * 20, TRUE, PATIENTS)["balanced_accuracy"] == 0


def test_one_sided_data_has_no_balanced_accuracy():
    assert murmur_scores(["normal"], ["normal"], ["a"])["balanced_accuracy"] is None


def test_a_few_right_calls_claim_no_certainty():
    assert murmur_scores(TRUE, TRUE, PATIENTS)["interval"] is None
