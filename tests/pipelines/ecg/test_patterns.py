import re

import numpy as np
import pytest

from ecg_torch.pipelines.ecg.measures.patterns import find_patterns


def episodes(text):
    """A space is a skipped stretch. Beat k comes at k + 1 seconds."""
    labels = np.array(list(text.replace(" ", "")), dtype=str)
    after_gap = np.isin(np.arange(len(labels)), np.cumsum([0, *map(len, text.split()[:-1])]))
    found = find_patterns(labels, 1.0 + np.arange(len(labels)), after_gap)
    return sorted((kind, round(start) - 1, round(end) - 1) for start, end, kind in found)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", []),
        ("NVVNSSNQQ", []),
        ("NVVVNSSSS", [("supraventricular_run", 5, 8), ("ventricular_run", 1, 3)]),
        ("NVV VVN", []),
        ("VVV VVV", [("ventricular_run", 0, 2), ("ventricular_run", 3, 5)]),
        ("NVNVNN", []),
        ("NVNVNVNVN", [("bigeminy", 1, 7)]),
        ("NSNNSNNSNN", [("trigeminy", 1, 7)]),
        ("QVQVQVQQQ", [("bigeminy", 1, 5), ("paced", 6, 8)]),
    ],
)
def test_three_beats_make_an_episode_and_a_gap_ends_it(text, expected):
    assert episodes(text) == expected


def test_runs_are_those_of_a_regular_expression():
    text = "".join(np.random.default_rng(0).choice(list("NVS"), 2000))
    expected = [("ventricular_run", m.start(), m.end() - 1) for m in re.finditer("V{3,}", text)]
    assert [each for each in episodes(text) if each[0] == "ventricular_run"] == expected
