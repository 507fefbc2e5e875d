"""Bring the content of a checkpoint from any released format to the present one.

A change to a stored module's arguments or tensors appends a step here, which raises the version.
"""

from collections.abc import Callable
from typing import Any

Content = dict[str, Any]

_DEFAULT_DETECTOR = "ecg_torch.detect.TemplateDetector"
_VERSION_1_DETECTOR = "ecg_torch.detect.qrs.version1.detector.CandidateDetector"
RETIRED_CLASSES = (_VERSION_1_DETECTOR,)  # not public, but trusted in a checkpoint


def _from_version_1(content: Content) -> Content:
    """The default detector had another design, which its stored weights need."""
    state = content["state_dict"]
    renamed = {name.replace("scorer.look.", "scorer.morphology."): state[name] for name in state}
    retargeted = {
        key: _retargeted(content[key], _DEFAULT_DETECTOR, _VERSION_1_DETECTOR)
        for key in ("blueprint", "config")
    }
    return {**content, **retargeted, "state_dict": renamed}


def _from_version_2(content: Content) -> Content:
    """It held no thresholds. Where one is absent, `Thresholds` takes the value that it had then."""
    return content


def _retargeted(node: Any, old: str, new: str) -> Any:
    if isinstance(node, dict):
        return {key: _retargeted(value, old, new) for key, value in node.items()}
    if isinstance(node, list):
        return [_retargeted(item, old, new) for item in node]
    return new if isinstance(node, str) and node == old else node


# Step n reads version n + 1, and writes the next.
_STEPS: list[Callable[[Content], Content]] = [_from_version_1, _from_version_2]
FORMAT_VERSION = len(_STEPS) + 1


def migrate(content: Content) -> Content:
    for step in _STEPS[content["format_version"] - 1 :]:
        content = step(content)
    return {**content, "format_version": FORMAT_VERSION}
