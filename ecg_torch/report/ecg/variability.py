"""Heart-rate variability in the report on one recording."""

import numpy as np
from matplotlib.figure import Figure

from ecg_torch.features.hrv.spectrum import HF_HZ, LF_HZ
from ecg_torch.pipelines.ecg.measures.hrv import WINDOW_S, HeartRateVariability
from ecg_torch.report.ecg.rhythm import time_unit
from ecg_torch.report.page import Page
from ecg_torch.report.style import PALETTE, new_figure

_TITLES = {
    "mean_nn_ms": ("Mean NN", "{:.0f} ms"),
    "sdnn_ms": ("SDNN", "{:.1f} ms"),
    "rmssd_ms": ("RMSSD", "{:.1f} ms"),
    "pnn50": ("pNN50", "{:.1f}%"),
    "lf_ms2": ("LF power", "{:,.0f} ms²"),
    "hf_ms2": ("HF power", "{:,.0f} ms²"),
    "sd1_ms": ("SD1", "{:.1f} ms"),
    "sd2_ms": ("SD2", "{:.1f} ms"),
    "sample_entropy": ("Sample entropy", "{:.2f}"),
    "dfa_alpha1": ("DFA alpha 1", "{:.2f}"),
}
_FEWEST_WINDOWS = 3
_HIGHEST_HZ = 0.5


def add_variability(
    page: Page, hrv: HeartRateVariability, duration: float, is_labelled: bool
) -> None:
    page.heading("Heart-rate variability")
    facts = {
        title: form.format(value)
        for name, (title, form) in _TITLES.items()
        if (value := hrv[name]) is not None
    }
    if facts:
        page.facts({**facts, "Intervals used": f"{hrv.nn_share:.1%}"})
        judge = "The model's labels" if is_labelled else "The intervals and the beats' shapes"
        page.text(
            "From the intervals between two normal beats, outside atrial fibrillation and skipped "
            f"stretches. {judge} told which beats are normal. Compare values only between "
            "recordings of one length."
        )
    if hrv.notes:
        page.items(hrv.notes)
    if hrv.spectrum is not None:
        has_windows = duration >= _FEWEST_WINDOWS * WINDOW_S
        caption = " Then each 5 minutes of which at least half was used." * has_windows
        page.figure(_figure(hrv, duration, has_windows), f"The spectrum of the intervals.{caption}")


def _figure(hrv: HeartRateVariability, duration: float, has_windows: bool) -> Figure:
    assert hrv.spectrum is not None
    figure, [axes] = new_figure(
        1, 1 + 2 * has_windows, height=2.6, margins=(0.075, 0.19, 0.99, 0.9)
    )
    hertz, density = (part.numpy() for part in hrv.spectrum)
    shown = (hertz >= LF_HZ[0] / 2) & (hertz <= _HIGHEST_HZ)
    axes[0].plot(hertz[shown], density[shown], "k", lw=1)
    for band, name, colour in zip((LF_HZ, HF_HZ), ("LF", "HF"), PALETTE, strict=False):
        axes[0].axvspan(*band, color=colour, alpha=0.15, lw=0, label=name)
    axes[0].set(xlabel="Hz", ylabel="ms² / Hz", xlim=(0, _HIGHEST_HZ), ylim=(0, None))
    if has_windows:
        windows, (unit, name) = hrv.windows(), time_unit(duration)
        time = (windows["start_s"].numpy() + WINDOW_S / 2) / unit
        for axis, measures in zip(
            axes[1:], (("sdnn_ms", "rmssd_ms"), ("lf_ms2", "hf_ms2")), strict=True
        ):
            for measure, colour in zip(measures, PALETTE, strict=False):
                values = windows[measure].numpy()
                axis.plot(time, values, ".-", color=colour, lw=0.8, ms=3, label=_TITLES[measure][0])
            axis.set(xlabel=f"Time ({name})", xlim=(0, duration / unit), ylim=(0, None))
        axes[1].set_ylabel("ms")
        axes[2].set_ylabel("ms²")
    for axis in np.ravel(axes):
        axis.legend(ncols=2, fontsize=8, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)
    return figure
