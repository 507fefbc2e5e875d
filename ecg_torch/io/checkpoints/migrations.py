"""Bring the content of a checkpoint from any released format to the present one.

A change to a stored module's arguments or tensors appends a step here, which raises the version.
"""

from collections.abc import Callable
from typing import Any

Content = dict[str, Any]


def _from_version_1(content: Content) -> Content:
    """The first network of the default detector was called `look`."""
    state = content["state_dict"]
    renamed = {name.replace("scorer.look.", "scorer.morphology."): state[name] for name in state}
    return {**content, "state_dict": renamed}


# Step n reads version n + 1, and writes the next.
_STEPS: list[Callable[[Content], Content]] = [_from_version_1]
FORMAT_VERSION = len(_STEPS) + 1


def migrate(content: Content) -> Content:
    for step in _STEPS[content["format_version"] - 1 :]:
        content = step(content)
    return {**content, "format_version": FORMAT_VERSION}
