"""The ``fastphase`` command."""

import argparse
import functools
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence

import fastphase
from fastphase.cli import _demo, _hologram, _info, _retrieve, _simulate
from fastphase.cli._report import Exit, printable
from fastphase.distributed import NoWorkersWarning
from fastphase.hologram import OpticsWarning

__all__ = ["main"]

_EXIT_CODES = """exit codes:
  0    the fit converged (read the status: it may be ambiguous)
  1    the machine failed: a full disk, no memory, a missing library, GPU or scheduler
  2    bad input or options
  3    no convergence, for at least one frame; the best result is still written
  130  interrupted"""

_USER_MISTAKES = (
    ValueError,
    TypeError,
    FileExistsError,
    FileNotFoundError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fastphase",
        description="Recover a complex object from the intensity of its Fourier transform.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"fastphase {fastphase.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in (
        ("demo", _demo),
        ("retrieve", _retrieve),
        ("hologram", _hologram),
        ("info", _info),
        ("simulate", _simulate),
    ):
        description = command.__doc__ or ""
        subparser = commands.add_parser(
            name,
            help=description.partition("\n")[0],
            description=description,
            epilog=_EXIT_CODES if command in (_retrieve, _hologram) else None,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        command.add_arguments(subparser)
        subparser.add_argument("--json", action="store_true", help="print the summary as JSON")
        subparser.set_defaults(run=command.run)
    return parser


def _joined(words: Sequence[str]) -> list[str]:
    """argparse takes -2e-5 and -0.2,0.1 for options, unless they are joined to theirs."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-\.?\d", word) and joined and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    options = _parser().parse_args(_joined(sys.argv[1:] if arguments is None else arguments))
    try:
        caught: list[str] = []
        with warnings.catch_warnings():
            warnings.filterwarnings("default", category=fastphase.CenterWarning)
            warnings.filterwarnings("default", category=OpticsWarning)
            warnings.filterwarnings("always", category=NoWorkersWarning)
            warnings.showwarning = functools.partial(_show, caught)
            report = options.run(options)
        for text in dict.fromkeys(caught):
            report.warn(text.replace('pass center="middle"', "pass --center middle"))
        print(report.json() if options.json else report.text(), flush=True)
    except KeyboardInterrupt as error:
        return _fail(options, Exit.INTERRUPTED, str(error) or "interrupted")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.MACHINE
    except (*_USER_MISTAKES, OSError, ImportError, MemoryError, RuntimeError) as error:
        code = Exit.BAD_INPUT if isinstance(error, _USER_MISTAKES) else Exit.MACHINE
        return _fail(options, code, _describe(error))
    return int(report.code)


def _show(
    caught: list[str], message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    """Warnings go in the summary, but for one about a wait that may never end."""
    if category is NoWorkersWarning:
        print(printable(f"fastphase: {message}"), file=sys.stderr, flush=True)
    else:
        caught.append(str(message))


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    text = str(error) or type(error).__name__
    return text.replace("ask to overwrite it", "pass --overwrite").replace(
        "choose a dataset", "choose a --dataset"
    )


def _fail(options: argparse.Namespace, code: Exit, reason: str) -> int:
    print(printable(f"fastphase: error: {reason}"), file=sys.stderr)
    if options.json:
        print(json.dumps({"error": reason, "exit_code": int(code)}))
    return int(code)
