"""Reconstruct the object behind a detector frame, or behind each frame of a stack.

examples:
  fastphase retrieve frame.tif --support 128x128 -o object.cxi --plot object.png
  fastphase retrieve hologram.tif --support disc:100 --plot bead.png --far-field
  fastphase retrieve run.h5 --stack --support 256x256 --center middle -o objects.cxi

Wherever an option takes a FILE, FILE::NAME picks one of its arrays.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from fastphase import Plan, Progress, Result, io, plot
from fastphase._internal.options import option_table
from fastphase._internal.types import Array
from fastphase.cli import _apertures, _stack, _values
from fastphase.cli._frames import Frames
from fastphase.cli._report import Exit, Report, progress, size_text

_PLAN_OPTIONS = (
    "center", "winding", "constraint", "precision", "threads", "device", "verify", "background",
)  # fmt: skip
_INPUT_OPTIONS = ("input", "support", "valid", "invalid", "dark", "start", "reference")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", help="npy, npz, TIFF, PNG, BMP, HDF5, CXI, NeXus, MATLAB, EDF, CBF, MRC or text"
    )
    add = parser.add_argument_group("the measurement").add_argument
    add("--dataset", metavar="NAME", help="which array of the file (fastphase info lists them)")
    add(
        "--center",
        type=_values.center,
        default="corner",
        metavar="WHERE",
        help="where zero frequency lies: corner (default), middle, or a pixel like 201,202.5",
    )
    add("--valid", metavar="FILE", help="a mask that is non-zero where pixels are measured")
    add("--invalid", metavar="FILE", help="a mask that is non-zero where they are not")
    add("--dark", metavar="FILE|LEVEL", help="subtract a level, a frame or the mean of a stack")
    add("--saturation", type=float, metavar="LEVEL", help="leave out raw values from this one up")
    add("--background", action="store_true", help="fit an unknown flat background")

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

    add = parser.add_argument_group("stacks").add_argument
    add(
        "--stack",
        action="store_true",
        help="the first axis holds frames; repeating an interrupted command resumes it",
    )
    add("--warm-start", action="store_true", help="start each frame from the one before")
    add("--scheduler", metavar="ADDRESS", help="solve the frames on this Dask cluster")

    output = parser.add_argument_group("output")
    add = output.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        help=".cxi or .h5 (object, verdict, settings), .npy (object) or .tif (amplitude and phase)",
    )
    add(
        "--plot",
        type=Path,
        metavar="FIG",
        help="a figure (of a stack's first frame): .png, .pdf or .svg",
    )
    add("--far-field", action="store_true", help="add the phase at the camera to the figure")
    _values.add_overwrite(output)


def _check_combination(options: argparse.Namespace) -> None:
    conflicts = (
        (options.scheduler and not options.stack, "--scheduler needs --stack"),
        (options.warm_start and not options.stack, "--warm-start needs --stack"),
        (options.warm_start and options.scheduler, "--warm-start cannot run on a --scheduler"),
        (options.start and options.stack, "--start is for one frame; a stack has --warm-start"),
        (options.far_field and not options.plot, "--far-field needs --plot"),
        (options.stack and not options.output, "--stack needs an output file: -o"),
    )
    for conflict, reason in conflicts:
        if conflict:
            raise ValueError(reason)


def run(options: argparse.Namespace) -> Report:
    _check_combination(options)
    inputs = [getattr(options, name) for name in _INPUT_OPTIONS]
    _values.check_outputs([options.output], options.plot, options.overwrite, inputs)
    names = (*_PLAN_OPTIONS, *(option.name for option in option_table()))
    plan_options = {name: getattr(options, name) for name in names}
    report = Report()
    began = time.perf_counter()
    with io.open_stack(options.input, options.dataset) as source:
        frames = Frames(source, options)
        first = frames.describe(report)
        settings = {
            name: getattr(options, name) for name in (*_INPUT_OPTIONS, "saturation", "warm_start")
        }
        settings |= {"dataset": source.dataset, **plan_options}
        if options.seed is None:
            del plan_options["seed"]
        if options.reference:
            plan_options["reference"] = _apertures.reference(options.reference, frames.object_shape)
        if options.stack:
            result = _stack.solve(frames, options, plan_options, settings, report)
        else:
            result = _solve_one(first, frames, options, plan_options)
            report.add_verdict(result)
            report.code = Exit.OK if result.converged else Exit.NOT_CONVERGED
            if options.output:
                io.save(options.output, result, settings=settings, overwrite=options.overwrite)

    shape = np.shape(result.x)
    estimated = " (estimated)" if frames.support is None else ""
    report.add(
        "object", f"{size_text(shape)}, support {options.support}{estimated}", object_shape=shape
    )
    if options.plot:
        sheet = plot.figure(
            result,
            first,
            center=options.center,
            far_field=options.far_field,
            title=source.path.name,
        )
        plot.save(options.plot, sheet, overwrite=options.overwrite)
    written = [str(path) for path in (options.output, options.plot) if path]
    report.add("wrote", ", ".join(written) or "nothing; -o and --plot name files", written=written)
    seconds = time.perf_counter() - began
    report.add("time", f"{seconds:.3g} s", seconds=seconds)
    return report


def _solve_one(
    y: Array, frames: Frames, options: argparse.Namespace, plan_options: dict[str, Any]
) -> Result:
    start = _values.array(options.start, y.ndim) if options.start else None
    with progress("iterations") as advance:

        def show(now: Progress) -> None:
            advance(f"{now.stage}, residual {now.residual:.2g}")

        return Plan(frames.shape, frames.support, callback=show, **plan_options).retrieve(
            y, start=start
        )
