"""Bring the content of a checkpoint from any released format to the present one.

A change to a stored module's arguments or tensors appends a step here, which raises the version.
A user's pickled module may hold one of ours, so moving a public class needs a step too.
"""

from collections.abc import Callable
from typing import Any

Content = dict[str, Any]

_DEFAULT_DETECTOR = "ecg_torch.detect.TemplateDetector"
_VERSION_1_DETECTOR = "ecg_torch.detect.qrs.version1.detector.CandidateDetector"
_VERSION_3_CLASSES = {
    "ecg_torch.pipelines.RhythmPipeline": "ecg_torch.pipelines.ecg.beats.version3.Version3Model",
    "ecg_torch.features.BuiltinFeatures": "ecg_torch.features.version3.Version3Features",
}
# They are not public, but trusted in a checkpoint.
RETIRED_CLASSES = (_VERSION_1_DETECTOR, *_VERSION_3_CLASSES.values())


def _from_version_1(content: Content) -> Content:
    """The default detector had another design, which its stored weights need."""
    state = content["state_dict"]
    renamed = {name.replace("scorer.look.", "scorer.morphology."): state[name] for name in state}
    retargeted = _with_classes(content, {_DEFAULT_DETECTOR: _VERSION_1_DETECTOR})
    return {**retargeted, "state_dict": renamed}


def _from_version_2(content: Content) -> Content:
    """It held no thresholds. Where one is absent, `Thresholds` takes the value that it had then."""
    return content


def _from_version_3(content: Content) -> Content:
    """The networks over beats had another design, which their stored weights need."""
    return _with_classes(content, _VERSION_3_CLASSES)


def _from_version_4(content: Content) -> Content:
    """It held no `plug_ins`. Without them, users' modules are built from their blueprints."""
    return content


def _with_classes(content: Content, paths: dict[str, str]) -> Content:
    def retargeted(node: Any) -> Any:
        if isinstance(node, dict):
            return {key: retargeted(value) for key, value in node.items()}
        if isinstance(node, list):
            return [retargeted(item) for item in node]
        return paths.get(node, node) if isinstance(node, str) else node

    return content | {key: retargeted(content[key]) for key in ("blueprint", "config")}


# Step n reads version n + 1, and writes the next.
_STEPS: list[Callable[[Content], Content]] = [
    _from_version_1,
    _from_version_2,
    _from_version_3,
    _from_version_4,
]
FORMAT_VERSION = len(_STEPS) + 1


def migrate(content: Content) -> Content:
    for step in _STEPS[content["format_version"] - 1 :]:
        content = step(content)
    return {**content, "format_version": FORMAT_VERSION}
