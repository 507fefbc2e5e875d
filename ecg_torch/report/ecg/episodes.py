"""Episodes in the report on one recording."""

from ecg_torch.pipelines.ecg.result import Analysis, clock, length_s
from ecg_torch.recording import Recording
from ecg_torch.report.ecg.strips import GRID_NOTE, Strip, strips_figure
from ecg_torch.report.page import Page

_NAMES = {"vf": "ventricular flutter or fibrillation", "pause": "pause"}
_MOST_ROWS = 24
_ONSET_S = 2.5  # from an onset to the middle of its strip, so that the beats before it show
_TWO_STRIPS_S = 20.0


def add_fibrillation(page: Page, recording: Recording, analysis: Analysis) -> None:
    """A banner, with a strip of the longest episode's onset and one from within it."""
    episodes = analysis.episodes_of("vf")
    if not episodes:
        return
    total, longest = sum(map(length_s, episodes)), max(episodes, key=length_s)
    page.banner(
        f"Ventricular flutter or fibrillation was seen for {total:.0f} s, first at "
        f"{clock(episodes[0].start_s)}."
    )
    strips = [Strip("Onset of the longest episode", longest.start_s + _ONSET_S)]
    if length_s(longest) > _TWO_STRIPS_S:
        strips.append(Strip("Within it", (longest.start_s + longest.end_s) / 2))
    page.figure(strips_figure(recording, analysis, strips), GRID_NOTE)


def add_episodes(page: Page, recording: Recording, analysis: Analysis, speed: float) -> None:
    if not analysis.episodes:
        return
    page.heading("Episodes")
    shown = sorted(analysis.episodes, key=lambda e: (e.kind != "vf", -length_s(e)))[:_MOST_ROWS]
    if len(shown) < len(analysis.episodes):
        page.text(f"The longest {len(shown)} of {len(analysis.episodes):,}:")
    rows = [[clock(a), clock(b), f"{b - a:.1f}", _NAMES[kind]] for a, b, kind in sorted(shown)]
    page.table(["From", "To", "Seconds", "Kind"], rows)
    if pauses := analysis.episodes_of("pause"):
        longest = max(pauses, key=length_s)
        centre = longest.start_s + min(length_s(longest) / 2, _ONSET_S / speed)
        strip = Strip(f"Longest pause: {length_s(longest):.1f} s", centre)
        page.figure(strips_figure(recording, analysis, [strip], speed), GRID_NOTE)
