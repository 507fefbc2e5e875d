"""Put into words what a model of rhythms found."""

from collections.abc import Sequence

import numpy as np

from ecg_torch.pipelines.ecg.measures.rates import episode_rates, running_rate
from ecg_torch.pipelines.ecg.result import (
    EPISODE_NAMES,
    Analysis,
    Episode,
    Skipped,
    clock,
    length_s,
)

_TACHYCARDIA, _BRADYCARDIA = 100, 40  # beats a minute: at least the first, or under the second
_VT = "ventricular tachycardia (VT)"


def list_findings(analysis: Analysis) -> list[str]:
    """A sentence on each kind of episode, the gravest first; then on a slow rate, and on ectopy."""
    sentences = [_describe(analysis, *named) for named in name_episodes(analysis).items()]
    if not sentences:
        sentences.append(
            "No episode was found. Only the rhythm was judged, not the shape of the waves. Heart "
            "block and atrial flutter are not sought."
        )
    sentences += _slow_rate(analysis) if analysis.heart_rate else []
    counts, total = analysis.counts, len(analysis.samples)
    ectopic = [
        f"{counts[label]:,} {label} ({counts[label] / total:.1%})"
        for label in "VSF"
        if label in counts
    ]
    return [*sentences, f"Ectopic beats: {', '.join(ectopic) or 'none'}."]


def name_episodes(analysis: Analysis) -> dict[str, list[Episode]]:
    """The episodes under their names, the gravest first. A fast ventricular run is VT."""
    named = {}
    for kind, name in EPISODE_NAMES.items():
        episodes = analysis.episodes_of(kind)
        if kind == "ventricular_run":
            is_fast = episode_rates(analysis, episodes).round() >= _TACHYCARDIA
            named[_VT] = [episodes[at] for at in np.flatnonzero(is_fast)]
            episodes = [episodes[at] for at in np.flatnonzero(~is_fast)]
        named[name] = episodes
    return {name: episodes for name, episodes in named.items() if episodes}


def when(stretches: Sequence[Episode | Skipped]) -> str:
    longest, total = max(stretches, key=length_s), sum(map(length_s, stretches))
    span = f"for {length_s(longest):.1f} s from {clock(longest.start_s)}"
    if len(stretches) == 1:
        return span
    return f"{len(stretches)} times, {total:.0f} s in all, at the longest {span}"


def _describe(analysis: Analysis, name: str, episodes: Sequence[Episode]) -> str:
    parts = [f"{name[0].upper()}{name[1:]} {when(episodes)}"]
    rates = episode_rates(analysis, episodes)
    if np.isfinite(rates).any():
        low, high = round(np.nanmin(rates)), round(np.nanmax(rates))
        parts.append(f"at {low if low == high else f'rates of {low} to {high}'} a minute")
    if episodes[0].kind == "af" and analysis.af_burden:
        parts.append(f"a burden of {analysis.af_burden:.1%}")
    return f"{', '.join(parts)}."


def _slow_rate(analysis: Analysis) -> list[str]:
    time_s, rates = running_rate(analysis)
    if not len(rates) or round(rates.min()) >= _BRADYCARDIA:
        return []
    slowest = f"the slowest is {rates.min():.0f}, around {clock(time_s[rates.argmin()])}"
    return [f"The rate falls under {_BRADYCARDIA} a minute: {slowest}."]
