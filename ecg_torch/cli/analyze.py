"""`ecg-torch analyze`: find and label the beats in a user's recordings."""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecg_torch.cli.batch import add_file_arguments, add_model_arguments, process_files, say
from ecg_torch.cli.leads import ecg_leads, has_twelve_leads, open_leads
from ecg_torch.errors import EcgTorchError, attempt

if TYPE_CHECKING:
    from ecg_torch.pipelines.ecg.result import Analysis
    from ecg_torch.recording import Recording
    from ecg_torch.session import AnalysisSession

_COLUMNS = ("status", "lead", "fs", "duration_s", "usable_s", "beats", "heart_rate")
_ADDED_COLUMNS = ("vf_s", "pauses", "longest_pause_s")
_TIMED = ("af", "paced", "bigeminy", "trigeminy")
_COUNTED = ("ventricular_run", "supraventricular_run")
_RHYTHM_COLUMNS = (
    "af_burden",
    "af_episodes",
    *(f"{kind}_s" for kind in _TIMED),
    *(f"{kind}s" for kind in _COUNTED),
)
# These come last, so that no released column has moved.
_LAST_RHYTHM_COLUMNS = ("flutter_s", "av_block_s", "wide_complex_s", "vt_s", "findings")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument(
        "--model",
        metavar="builtin|CKPT",
        help="label the beats: builtin also finds AF and other rhythms",
    )
    parser.add_argument(
        "--waves", action="store_true", help="mark P, QRS and T, and measure PR, QRS, QT and QTc"
    )
    parser.add_argument(
        "--detector",
        metavar="NAME",
        help="default, pan_tompkins, mwknn, or the checkpoint of experiment=qrs_mwknn",
    )
    parser.add_argument("--fs", type=float, metavar="HZ", help="for files that give no rate")
    leads = parser.add_mutually_exclusive_group()
    leads.add_argument(
        "--lead",
        action="append",
        metavar="NAME",
        help="the lead to use (default: all for --model builtin, else the nearest to lead II, "
        "unless poor); may be repeated",
    )
    leads.add_argument("--all-leads", action="store_true", help="find beats in all ECG leads")
    parser.add_argument(
        "--heart-rate-range",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="beats a minute (default: 20 300; for a mouse: 300 800)",
    )
    add_model_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ecg_torch.devices import resolve_device
    from ecg_torch.pipelines.ecg.batches import settle_batch_size
    from ecg_torch.pipelines.ecg.measures.hrv import MEASURES
    from ecg_torch.pipelines.ecg.measures.waves import MEDIANS
    from ecg_torch.session import AnalysisSession

    device = resolve_device(args.device)
    size = settle_batch_size(args.batch_size, device)
    session = AnalysisSession(
        args.model, args.detector, args.heart_rate_range, device, args.trust, args.waves, size
    )
    analyzer = session.analyzer
    if (args.all_leads or len(args.lead or ()) > 1) and not analyzer.detector.uses_all_leads:
        raise EcgTorchError(
            f"{type(analyzer.detector).__name__} reads one lead. Pass one --lead, or "
            "--detector default."
        )
    classes = analyzer.model.classes if analyzer.model else ()
    columns = [*_COLUMNS, *(f"count_{label}" for label in classes), "warnings"]
    added: tuple[str, ...] = (
        *_ADDED_COLUMNS,
        *(_RHYTHM_COLUMNS if _finds_rhythms(session) else ()),
    )
    added += (*MEASURES, "nn_share", "hrv_notes", *((*MEDIANS, "wave_notes") if args.waves else ()))
    added += _LAST_RHYTHM_COLUMNS if _finds_rhythms(session) else ()
    resting: list[Path] = []
    process, prepare = partial(_write, args, session), partial(_analyse, args, session, resting)
    status = process_files(args, "ecg", columns, process, added, prepare)
    if args.model is None and not status:
        print("To label the beats and find AF and other rhythms, add --model builtin.")
    if resting:
        print(
            f"{resting[0].name} is a twelve-lead ECG. For statements on the shape of its waves, "
            "such as infarction or bundle branch block, run: ecg-torch classify --model builtin"
        )
    return status


def _finds_rhythms(session: "AnalysisSession") -> bool:
    from ecg_torch.pipelines.ecg.beats.rhythm import RhythmPipeline

    return isinstance(session.analyzer.model, RhythmPipeline)


def _analyse(
    args: argparse.Namespace, session: "AnalysisSession", resting: list[Path], paths: Sequence[Path]
) -> Iterator[tuple[Path, "Recording", "Analysis"] | Exception]:
    """The first twelve-lead ECG is added to `resting`."""
    opened = map(partial(attempt, open_leads, args, session, _finds_rhythms(session)), paths)
    for path, found in zip(paths, session.analyze_each(opened), strict=True):
        if not (resting or isinstance(found, Exception)) and has_twelve_leads(args, path, found[0]):
            resting.append(path)
        yield found if isinstance(found, Exception) else (path, *found)


def _write(
    args: argparse.Namespace,
    session: "AnalysisSession",
    analysed: tuple[Path, "Recording", "Analysis"],
    stem: Path,
) -> dict[str, Any]:
    from ecg_torch.pipelines.ecg.measures.waves import describe_medians

    path, recording, analysis = analysed
    for note in recording.notes:
        say(path, note)
    _write_results(analysis, stem)
    if not args.no_report:
        every = ecg_leads(args, path) if args.waves and not args.lead else None
        session.write_report(recording, analysis, f"{stem}.html", every)
    rate = None if analysis.heart_rate is None else round(analysis.heart_rate, 1)
    counts = analysis.counts
    vf_s = analysis.seconds_of("vf")
    pauses = [end - start for start, end, _ in analysis.episodes_of("pause")]
    listed = ", ".join(f"{count} {label}" for label, count in counts.items())
    say(
        path,
        f"{len(analysis.samples)} beats{f' ({listed})' if listed else ''}, "
        f"{'no heart rate' if rate is None else f'{analysis.heart_rate:.0f} a minute'}, "
        f"{analysis.usable_s:.0f} of {analysis.duration:.0f} s usable"
        f"{f', {vf_s:.0f} s of ventricular flutter or fibrillation' if vf_s else ''}.",
    )
    if analysis.findings:
        say(path, " ".join(analysis.findings))
    if analysis.waves is not None:
        say(path, describe_medians(analysis.waves))
    for warning in analysis.warnings:
        say(path, warning, warning=True)
    model = session.analyzer.model
    return {
        "status": analysis.status,
        "lead": " + ".join(recording.leads),
        "fs": analysis.fs,
        "duration_s": round(analysis.duration, 3),
        "usable_s": round(analysis.usable_s, 3),
        "beats": len(analysis.samples),
        "heart_rate": rate,
        **{f"count_{label}": counts.get(label, 0) for label in (model.classes if model else ())},
        "warnings": " ".join(analysis.warnings),
        "vf_s": round(vf_s, 1),
        "pauses": len(pauses),
        "longest_pause_s": round(max(pauses), 2) if pauses else None,
        **_rhythm_cells(analysis),
        **_measured_cells(analysis),
    }


def _rhythm_cells(analysis: "Analysis") -> dict[str, Any]:
    """Empty where there was no rhythm to judge, since 0 would say that the heart was well."""
    from ecg_torch.pipelines.ecg.measures.findings import VT, name_episodes
    from ecg_torch.pipelines.ecg.result import length_s

    if analysis.af_burden is None:
        return {}
    values = [round(analysis.af_burden, 4), len(analysis.episodes_of("af"))]
    values += [round(analysis.seconds_of(kind), 1) for kind in _TIMED]
    values += [len(analysis.episodes_of(kind)) for kind in _COUNTED]
    cells = dict(zip(_RHYTHM_COLUMNS, values, strict=True))
    if analysis.in_wide_rhythm is not None:  # an older model seeks none of these
        cells |= {f"{x}_s": round(analysis.seconds_of(x), 1) for x in ("flutter", "av_block")}
        cells["wide_complex_s"] = round(float(analysis.rr[analysis.in_wide_rhythm].nansum()), 1)
    vt_s = sum(map(length_s, name_episodes(analysis).get(VT, ())), 0.0)
    return cells | {"vt_s": round(vt_s, 1), "findings": " ".join(analysis.findings)}


def _measured_cells(analysis: "Analysis") -> dict[str, Any]:
    hrv, waves, cells = analysis.hrv, analysis.waves, dict[str, Any]()
    if hrv is not None:
        cells |= {name: value and round(value, 3) for name, value in hrv.items()}
        cells |= {"nn_share": round(hrv.nn_share, 4), "hrv_notes": " ".join(hrv.notes)}
    if waves is not None:
        cells |= {name: value and round(value, 1) for name, value in waves.medians.items()}
        cells["wave_notes"] = " ".join(waves.notes)
    return cells


def _write_results(analysis: "Analysis", stem: Path) -> None:
    from ecg_torch.io.results.annotations import write_annotations
    from ecg_torch.io.results.tables import write_csv
    from ecg_torch.pipelines.ecg.aami import wfdb_symbol

    samples = analysis.samples.tolist()
    columns: dict[str, Any] = {
        "sample": samples,
        "time_s": (f"{sample / analysis.fs:.4f}" for sample in samples),
    }
    if analysis.labels is not None and analysis.confidence is not None:
        columns["label"] = analysis.labels
        columns["confidence"] = (f"{chance:.3f}" for chance in analysis.confidence.tolist())
    write_csv(f"{stem}.beats.csv", list(columns), zip(*columns.values(), strict=True))
    episodes = ((f"{start:.3f}", f"{end:.3f}", kind) for start, end, kind in analysis.episodes)
    write_csv(f"{stem}.episodes.csv", ("start_s", "end_s", "kind"), episodes)
    if analysis.waves is not None:
        rounded = (
            column.round(decimals=1 if name.endswith("_ms") else 4).tolist()
            for name, column in analysis.waves.items()
        )
        write_csv(f"{stem}.waves.csv", list(analysis.waves), zip(*rounded, strict=True))
    # WFDB's own detectors also write N for a beat that they do not classify.
    symbols = [*map(wfdb_symbol, analysis.labels or (), analysis.aami or ())] or "N" * len(samples)
    write_annotations(f"{stem}.qrs", samples, symbols, analysis.fs)
