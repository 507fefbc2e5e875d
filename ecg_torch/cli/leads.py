"""Which leads of a file `ecg-torch analyze` reads."""

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ecg_torch.errors import EcgTorchError

if TYPE_CHECKING:
    from ecg_torch.api import AnalysisSession
    from ecg_torch.recording import Recording


def open_leads(
    args: argparse.Namespace, session: "AnalysisSession", path: Path, *, all_by_default: bool
) -> tuple["Recording", list[str]]:
    """The recording, and warnings about the choice."""
    if args.lead or args.all_leads:
        return _open(args, path), []
    if all_by_default and session.analyzer.uses_all_leads and (leads := ecg_leads(args, path)):
        return leads, []
    return _with_a_usable_lead(args, session, path, _open(args, path))


def ecg_leads(args: argparse.Namespace, path: Path) -> "Recording | None":
    """Those that are named as ECG, or else all, if there are several. The usual choice is first."""
    from ecg_torch.io.leads import rank_ecg_leads
    from ecg_torch.io.readers import read_leads, read_recording

    try:
        every = read_leads(path, fs=args.fs)
    except EcgTorchError:  # another channel's fault must not cost the first
        return None
    order = rank_ecg_leads(every.leads) or list(range(len(every.leads)))
    if len(order) < 2:
        return None
    with suppress(EcgTorchError):  # several are equally likely
        [first] = read_recording(path, fs=args.fs).leads
        order.sort(key=lambda index: every.leads[index] != first)
    leads = every.select(order)
    note = f"Leads {', '.join(leads.leads)}; --lead chooses among them."
    return replace(leads, notes=(note, *leads.notes[1:]))


def _open(args: argparse.Namespace, path: Path) -> "Recording":
    from ecg_torch.io.leads import rank_ecg_leads
    from ecg_torch.io.readers import read_leads, read_recording

    if args.all_leads:
        recording = read_leads(path, fs=args.fs)
        ranked = [*rank_ecg_leads(recording.leads), *range(len(recording.leads))]
        return recording.select(list(dict.fromkeys(ranked)))
    if args.lead and len(args.lead) > 1:
        return read_leads(path, fs=args.fs, leads=args.lead)
    return read_recording(path, fs=args.fs, lead=args.lead[0] if args.lead else None)


def _with_a_usable_lead(
    args: argparse.Namespace, session: "AnalysisSession", path: Path, first: "Recording"
) -> tuple["Recording", list[str]]:
    """The first choice of lead, or a much better one with a warning that says so."""
    from ecg_torch.io.leads import rank_ecg_leads
    from ecg_torch.io.readers import read_leads
    from ecg_torch.pipelines.ecg.beats.lead_choice import better_lead

    def others() -> "Recording | None":
        try:
            every = read_leads(path, fs=args.fs)
            session.analyzer.detector.check_rate(every.fs)
        except EcgTorchError:  # another channel's fault must not cost the first
            return None
        ranked = rank_ecg_leads(every.leads) or range(len(every.leads))
        return every.select([index for index in ranked if every.leads[index] != first.leads[0]])

    better = better_lead(first, others, session.analyzer.quality)
    if better is None:
        return first, []
    leads, index, reason = better
    notes = (f"Lead {leads.leads[index]}; --lead chooses another.", *leads.notes[1:])
    return replace(leads.select([index]), notes=notes), [reason]
