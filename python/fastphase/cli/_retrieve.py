"""Reconstruct the object behind a detector frame, or behind each frame of a stack.

examples:
  fastphase retrieve frame.tif --support 128x128 -o object.cxi --plot object.png
  fastphase retrieve shot_*.tif --sum --center middle --plot object.png
  fastphase retrieve run.h5 --stack --support 256x256 --center middle -o objects.cxi

Wherever an option takes a FILE, FILE::NAME picks one of its arrays.
"""

import argparse
import functools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastphase import Attempt, Plan, Progress, Result, distributed, plot
from fastphase._internal.options import option_table
from fastphase._internal.types import Array
from fastphase.cli import _apertures, _frames, _stack, _values
from fastphase.cli._frames import Frames
from fastphase.cli._report import Exit, Report, aside, metres_text, progress, size_text
from fastphase.io._results import write_results

_PLAN_OPTIONS = (
    "center", "winding", "constraint", "precision", "threads", "device", "verify", "background",
    "blur",
)  # fmt: skip
_INPUT_OPTIONS = ("support", "valid", "invalid", "dark", "start", "reference")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = _frames.add_arguments(parser).add_argument
    add(
        "--center",
        type=_values.center,
        metavar="WHERE",
        help="where zero frequency lies: corner, middle, a pixel like 201,202.5, or auto to "
        "find it (default: as the file says, or else corner)",
    )
    add("--background", action="store_true", help="fit an unknown flat background")
    add(
        "--blur",
        type=_values.blur,
        metavar="HOW",
        help="pixel for the pixel's area, a Gaussian's width in pixels, or fit to find that",
    )

    add = parser.add_argument_group("the object").add_argument
    add(
        "--support",
        default="auto",
        help="a shape like 128x128, disc:RADIUS, a FILE (non-zero inside) or auto (default)",
    )
    add(
        "--reference", metavar="FILE|SHAPE", help=f"a known reference: a FILE, or {_apertures.HELP}"
    )
    add("--winding", type=_values.shape, metavar="I,J", help="the bright element (default: search)")
    add("--constraint", choices=("real", "nonnegative"), help="what else is known about it")
    add("--start", metavar="FILE", help="a first guess, for a single frame")

    add = parser.add_argument_group("the solver").add_argument
    for option in option_table():
        add(
            "--" + option.name.replace("_", "-"),
            type=str if option.choices else int if option.whole else float,
            choices=tuple(option.choices) or None,
            default=option.default,
            metavar=None if option.choices else "N",
            help=option.help,
        )
    add("--precision", choices=("double", "single"), default="double", help="default: double")
    add("--threads", type=int, metavar="N", help="default: the CPUs this process may use")
    add("--device", default="cpu", help="cpu (default), cuda or cuda:1")
    add("--verify", action="store_true", help="check each result with the numpy reference")
    add("--verbose", action="store_true", help="print each attempt as it ends")

    stacks = _stack.add_arguments(parser)
    stacks.add_argument("--warm-start", action="store_true", help="start each frame from the last")
    output = _values.add_outputs(
        parser,
        ".cxi or .h5 (object, verdict, settings), .npy (object) or .tif (amplitude and phase)",
    )
    output.add_argument(
        "--far-field", action="store_true", help="add the phase at the camera to the figure"
    )


def _check_combination(options: argparse.Namespace) -> None:
    conflicts = (
        (options.warm_start and not options.stack, "--warm-start needs --stack"),
        (options.warm_start and options.scheduler, "--warm-start cannot run on a --scheduler"),
        (options.start and options.stack, "--start is for one frame; a stack has --warm-start"),
        (options.far_field and not options.plot, "--far-field needs --plot"),
    )
    _stack.check_combination(options, conflicts)


def run(options: argparse.Namespace) -> Report:
    _check_combination(options)
    inputs = [*options.input, *(getattr(options, name) for name in _INPUT_OPTIONS)]
    _values.check_outputs([options.output], options.plot, options.overwrite, inputs)
    report = Report()
    began = time.perf_counter()
    with _frames.open_input(options) as source:
        frames = Frames(source, options, options.support)
        first = frames.describe(report)
        options.center = frames.center(options.center, report)
        sides = source.metadata.object_pixel_size(frames.shape)
        names = (*_PLAN_OPTIONS, *(option.name for option in option_table()))
        plan_options = {name: getattr(options, name) for name in names}
        settings = {"input": _frames.input_of(options), "dataset": source.dataset, **plan_options}
        settings |= {
            name: getattr(options, name)
            for name in (*_INPUT_OPTIONS, "saturation", "warm_start", "sum")
        }
        settings["channel"] = options.channel
        settings["amplitudes"] = source.metadata.amplitudes
        if options.seed is None:
            del plan_options["seed"]
        if options.reference:
            plan_options["reference"] = _apertures.reference(options.reference, frames.object_shape)

        def write(results: Iterator[Result], count: int | None) -> None:
            write_results(options.output, results, count, settings, options.overwrite, sides)

        if options.stack:
            solve_from = functools.partial(_told_of_many, frames, options, plan_options)
            result = _stack.solve(frames, options, settings, report, solve_from, write)
        else:
            result = _solve_one(first, frames, options, plan_options)
            report.add_verdict(result)
            report.add_fields(attempts=[attempt._asdict() for attempt in result.attempts])
            report.code = Exit.OK if result.converged else Exit.NOT_CONVERGED
            if options.output:
                write(iter([result]), None)

    if options.center == "auto" and result.center:
        which = " in the first frame" if options.stack else ""
        report.add(
            "centre", f"zero frequency found at pixel {result.center}{which}", center=result.center
        )
    report.add_resolution(result, sides)
    shape = np.shape(result.x)
    estimated = " (estimated)" if frames.support is None else ""
    scale = f", elements of {metres_text(sides)}" if sides else ""
    report.add(
        "object",
        f"{size_text(shape)}, support {options.support}{estimated}{scale}",
        object_shape=shape,
        object_pixel_size=sides,
    )
    if options.plot:
        sheet = plot.figure(
            result,
            first,
            center=options.center,
            blur=options.blur,
            far_field=options.far_field,
            title=source.path.name,
            pixel_size=sides,
        )
        plot.save(options.plot, sheet, overwrite=options.overwrite)
    report.add_ending([options.output, options.plot], time.perf_counter() - began)
    return report


def _told_of_many(
    frames: Frames, options: argparse.Namespace, plan_options: dict[str, Any], first: int
) -> Iterator[Result]:
    for index, result in enumerate(_solve_many(frames, options, plan_options, first), first):
        for number, attempt in enumerate(result.attempts if options.verbose else (), 1):
            aside(f"frame {index}, attempt {number}: {attempt}")
        yield result


def _solve_many(
    frames: Frames, options: argparse.Namespace, plan_options: dict[str, Any], first: int
) -> Iterator[Result]:
    remaining = frames.starting_at(first)
    if not options.scheduler:
        plan = Plan(frames.shape, frames.support, **plan_options)
        yield from plan.stream(remaining, warm_start=options.warm_start)
        return
    with _stack.cluster(options.scheduler) as client:
        yield from distributed.stream(
            client, remaining, frames.shape, frames.support, **plan_options
        )


def _solve_one(
    y: Array, frames: Frames, options: argparse.Namespace, plan_options: dict[str, Any]
) -> Result:
    start = _values.array(options.start, y.ndim) if options.start else None
    told = 0

    def tell(attempts: tuple[Attempt, ...]) -> None:
        nonlocal told
        for number, attempt in enumerate(attempts[told:] if options.verbose else (), told + 1):
            aside(f"attempt {number}: {attempt}")
        told = len(attempts)

    with progress("iterations") as advance:

        def show(now: Progress) -> None:
            tell(now.attempts)
            starts = f" of {now.starts} starts" * (now.starts > 1)
            advance(f"attempt {told + 1}, {now.stage}{starts}, residual {now.residual:.2g}")

        plan = Plan(frames.shape, frames.support, callback=show, **plan_options)
        result = plan.retrieve(y, start=start)
        tell(result.attempts)
    return result
