"""The scores of a QRS detector, for the console and as a report."""

from typing import Any

from ecg_torch.report.page import Page
from ecg_torch.report.scores import detection_cells, format_table
from ecg_torch.report.style import PALETTE, new_figure, plain

_HEADER = ("Record", "Beats", "False", "Missed", "Se %", "+P %", "F1 %")


def detection_summary(setting: str, test: dict[str, Any]) -> str:
    return f"{format_table(_HEADER, _rows(test))}\n{setting}"


def detection_page(setting: str, test: dict[str, Any]) -> Page:
    page = Page("QRS detection", setting)
    cells = zip(("Sensitivity", "Positive predictivity", "F1"), detection_cells(test), strict=True)
    page.facts({name: f"{cell}%" for name, cell in cells})
    records = test["per_record"]
    false, missed = ([scores[key] for scores in records.values()] for key in ("fp", "fn"))
    figure, [[axis]] = new_figure()
    labels = [plain(name) for name in records]
    axis.bar(labels, missed, color=PALETTE[2], label="missed")
    axis.bar(labels, false, bottom=missed, color=PALETTE[1], label="false")
    axis.tick_params(axis="x", rotation=90)
    axis.set(ylabel="Beats", xmargin=0.01)
    axis.legend(frameon=False)
    page.figure(figure, "Errors in each record.")
    page.table(_HEADER, _rows(test))
    return page


def _rows(test: dict[str, Any]) -> list[list[object]]:
    totals = {"Total": test, "Held out": test.get("held_out")}
    return [
        [name, scores["tp"] + scores["fn"], scores["fp"], scores["fn"], *detection_cells(scores)]
        for name, scores in (*test["per_record"].items(), *totals.items())
        if scores
    ]
