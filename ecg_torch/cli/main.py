"""The `ecg-torch` command: dispatch, and errors as one line."""

import argparse
import atexit
import errno
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from ecg_torch import __version__
from ecg_torch.errors import EcgTorchError

_COMMANDS = {
    "analyze": "find the beats in ECG recordings, and label them with --model",
    "fetal": "extract the fetal ECG from abdominal recordings",
    "pcg": "segment heart sounds, and classify them with --model",
    "train": "fit an experiment: ecg-torch train experiment=ensemble_mkl",
    "evaluate": "score a checkpoint (ckpt=...) or an experiment with nothing to train",
    "compare": "gather run folders into one table",
    "download": "fetch a public database",
}
_HYDRA_COMMANDS = ("train", "evaluate")
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_ADVICE = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some space, or write to another disk.",
    errno.EFBIG: "Raise the limit on file size, or write to another disk.",
    errno.EACCES: "Check its permissions, or choose another folder.",
    errno.EROFS: "Choose a folder that can be written to.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, given as its words, and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours
        _spare_the_collector()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(words)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except (EcgTorchError, OSError) as error:
        if os.getenv("ECG_TORCH_TRACEBACK") == "1":
            raise
        print(f"error: {describe_error(error)}", file=sys.stderr)
        return 1


def describe_error(error: Exception) -> str:
    """One line with the cause and the fix."""
    if isinstance(error, OSError) and error.errno and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}. {_ADVICE.get(error.errno, 'Check the path.')}"
    return " ".join(str(error).splitlines())


def _spare_the_collector() -> None:
    """Importing torch makes so many objects that searching them for cycles costs over a second."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _dispatch(words: list[str]) -> int:
    command = words[0] if words else None
    if command in _HYDRA_COMMANDS:
        from ecg_torch.cli.experiments import run_command

        return run_command(command, words[1:])
    parser = argparse.ArgumentParser(
        prog="ecg-torch",
        description="Cardiac signal analysis. Research software, not a medical device.",
        epilog="Run 'ecg-torch COMMAND --help' for a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"ecg-torch {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        if name == command:
            module = importlib.import_module(f"ecg_torch.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    return arguments.run(arguments)


def _show_warning(message: Warning | str, *_location: object, **_options: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
