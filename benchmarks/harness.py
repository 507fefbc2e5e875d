"""Time a job against its peer, once their answers are known to agree."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch

THREADS = 2


@dataclass(frozen=True)
class Job:
    """`check(our_result, their_result)` raises if the answers differ.

    `other_peers` are further ways to run the peer, of which the fastest counts. `references` are
    timed for context only, such as a bare copy of the data. `facts` adds other measurements.
    """

    peer: str
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    check: Callable[[Any, Any], object]
    other_peers: Mapping[str, Callable[[], Any]] = field(default_factory=dict)
    references: Mapping[str, Callable[[], Any]] = field(default_factory=dict)
    facts: Callable[[], dict[str, Any]] = dict


def measure(job: Job, device: torch.device, repeats: int) -> dict[str, Any]:
    """Warm up, compare the answers, then take median times with the contenders in turn."""
    peers = {job.peer: job.theirs, **job.other_peers}
    answer = job.ours()
    for peer in peers.values():
        job.check(answer, peer())
    del answer
    for reference in job.references.values():
        reference()
    contenders = {"ours": job.ours, **peers, **job.references}
    rounds = [[_time(call, device) for call in contenders.values()] for _ in range(repeats)]
    seconds = dict(zip(contenders, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    fastest = min(peers, key=seconds.__getitem__)
    return {
        "speedup": round(seconds[fastest] / seconds["ours"], 2),
        "peer": fastest,
        "device": str(device),
        "seconds": {name: round(value, 4) for name, value in seconds.items()},
        **job.facts(),
    }


def _time(call: Callable[[], Any], device: torch.device) -> float:
    started = time.perf_counter()
    call()
    if device.type == "cuda":
        torch.cuda.synchronize(device)
    return time.perf_counter() - started
