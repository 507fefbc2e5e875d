"""`ecg-torch pcg`: segment heart sounds, and classify them with a model."""

import argparse
from pathlib import Path
from typing import Any

from ecg_torch.cli.batch import add_file_arguments, process_files

_COLUMNS = ("label", "heart_rate_bpm", "cycles", "duration_s", "murmur_score", "problem", "model")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument(
        "--model", type=Path, metavar="CKPT", help="a checkpoint of experiment=pcg_mlp, for murmurs"
    )
    parser.add_argument(
        "--trust", action="store_true", help="let the checkpoint build classes from other packages"
    )


def run(args: argparse.Namespace) -> int:
    import torch
    from tqdm import tqdm

    from ecg_torch.detect.pcg.hsmm import STATES
    from ecg_torch.devices import resolve_device
    from ecg_torch.io.checkpoints.checkpoint import load_checkpoint
    from ecg_torch.io.readers import read_audio
    from ecg_torch.io.results.tables import write_csv
    from ecg_torch.pipelines.pcg.heart_sounds import HeartSoundPipeline

    pipeline, trained_on = HeartSoundPipeline(), None
    if args.model is not None:
        checkpoint = load_checkpoint(args.model, trust=args.trust, expect=HeartSoundPipeline)
        pipeline, trained_on = checkpoint.model, checkpoint.trained_on
        print(trained_on)
    pipeline.to(resolve_device(args.device))

    @torch.no_grad()
    def process(path: Path, stem: Path) -> dict[str, Any]:
        recording = read_audio(path)
        sounds = pipeline(recording)
        rows = [
            (f"{start:.3f}", f"{end:.3f}", STATES[state])
            for (start, end), state in zip(
                sounds.spans.tolist(), sounds.states.tolist(), strict=True
            )
        ]
        write_csv(f"{stem}.sounds.csv", ("start_s", "end_s", "state"), rows)
        if not args.no_report:
            from ecg_torch.report.pcg.recording import heart_sound_page

            page = heart_sound_page(path.name, sounds, trained_on=trained_on, notes=recording.notes)
            page.write(f"{stem}.html")
        row = {**_summary_row(sounds, recording.duration), "model": trained_on}
        line = " ".join([f"{path.name}: {_in_words(row)}", *recording.notes])
        tqdm.write(line.encode(errors="replace").decode())
        return row

    return process_files(args, "audio", _COLUMNS, process)


def _summary_row(sounds: Any, duration: float) -> dict[str, Any]:
    outputs = sounds.probabilities
    return {
        "label": sounds.label,
        "heart_rate_bpm": sounds.heart_rate and round(sounds.heart_rate, 1),
        "cycles": len(sounds.cycles),
        "duration_s": round(duration, 2),
        "murmur_score": None if outputs is None else round(float(1 - outputs[:, 0].mean()), 3),
        "problem": sounds.problem,
    }


def _in_words(row: dict[str, Any]) -> str:
    if row["problem"]:
        return f"unusable. {row['problem']}"
    label = f", {row['label']}" if row["label"] else ""
    return f"{row['cycles']} cycles at {row['heart_rate_bpm']:.0f} a minute{label}."
