"""Reconstruct the field and phase behind an off-axis hologram, or behind each frame of a stack.

examples:
  fastphase hologram cell.tif --empty blank.tif -o cell_phase.tif --plot cell.png
  fastphase hologram die.bmp --distance -1.054 --wavelength 632.8e-9 --pixel-size 6.8e-6 -o a.tif
  fastphase hologram movie.h5 --stack --remove-tilt -o fields.cxi

Frequencies are in cycles a pixel, and lengths in metres.
"""

import argparse
import dataclasses
import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastphase import Result, distributed, hologram, io, plot
from fastphase._internal.extras import require
from fastphase._internal.types import Array
from fastphase.cli import _frames, _stack, _values
from fastphase.cli._frames import Frames
from fastphase.cli._report import Exit, Report
from fastphase.io._results import write_results

_REFINE = {"auto": "auto", "always": True, "never": False}
_FILES = ("empty", "valid", "invalid", "dark")
_SETTINGS = (
    "carrier", "pupil", "self_referenced", "refine", "saturation", "sum", "remove_tilt", "distance",
    "wavelength", "pixel_size",
)  # fmt: skip
# A stack may begin before the shutter opens, so this many frames are searched for fringes.
_FRAMES_TO_LEARN_FROM = 16


def _pair(text: str) -> tuple[float, float]:
    try:
        row, column = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 0.25,-0.1") from None
    return row, column


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = _frames.add_arguments(parser).add_argument
    add("--empty", metavar="FILE", help="a hologram with no sample, to divide by")

    add = parser.add_argument_group("the sideband").add_argument
    add("--carrier", type=_pair, metavar="ROW,COLUMN", help="default: found; --carrier=-0.2,0.1")
    add("--pupil", type=float, metavar="RADIUS", help="default: found")
    add("--self-referenced", action="store_true", help="the reference is the unscattered beam")
    add("--refine", choices=tuple(_REFINE), default="auto", help="default: auto, where it helps")
    add("--threads", type=int, metavar="N", help="default: the CPUs this process may use")

    add = parser.add_argument_group("the field").add_argument
    add("--remove-tilt", action="store_true", help="level the ground's phase")
    add("--distance", type=float, help="refocus by this much, in either direction")
    add("--wavelength", type=float, help="default: the file's")
    add("--pixel-size", type=float, help="at the sample; default: the file's")

    _stack.add_arguments(parser)
    output = _values.add_outputs(
        parser, ".cxi or .h5 (field, verdict), .npy (field) or .tif (amplitude and phase)"
    )
    output.add_argument("--wrapped", action="store_true", help="do not unwrap the phase")


def run(options: argparse.Namespace) -> Report:
    _stack.check_combination(options)
    files = [*options.input, *(getattr(options, name) for name in _FILES)]
    _values.check_outputs([options.output], options.plot, options.overwrite, files)
    is_tiff = options.output and options.output.suffix.lower() in (".tif", ".tiff")
    if (is_tiff or options.plot) and not options.wrapped:
        require("skimage.restoration", "hologram")
    report = Report()
    began = time.perf_counter()
    with _frames.open_input(options) as source:
        frames = Frames(source, options, "auto")
        if len(frames.shape) != 2:
            raise ValueError(
                f"a hologram has two axes, but the input has shape {frames.shape}; "
                "if the first holds frames, pass --stack or --sum"
            )
        first = frames.describe(report)
        sides = _optics(options, source.metadata, frames.shape)
        arguments = _plan_arguments(options, frames)
        plan, sample = _learn(frames, arguments)
        report.add(
            "sideband",
            f"carrier ({plan.carrier[0]:.5f}, {plan.carrier[1]:.5f}), pupil {plan.pupil:.4f}",
            carrier=plan.carrier,
            pupil=plan.pupil,
        )
        settings = {name: getattr(options, name) for name in (*_FILES, *_SETTINGS)}
        settings |= {
            "command": "hologram",
            "input": _frames.input_of(options),
            "dataset": source.dataset,
        }
        settings["sideband"] = None if math.isnan(plan.pupil) else [*plan.carrier, plan.pupil]

        def write(results: Iterator[Result], count: int | None) -> None:
            phase_of = np.angle if options.wrapped else hologram.unwrap
            write_results(
                options.output, results, count, settings, options.overwrite, sides, phase_of
            )

        def results_from(index: int) -> Iterator[Result]:
            for result in _fields(plan, sample, frames.starting_at(index), options, arguments):
                yield _storable(_finished(result, options))

        shown = _finished(plan.retrieve(first), options) if not options.stack else None
        if shown is None:
            _stack.solve(frames, options, settings, report, results_from, write)
        else:
            _add_verdict(report, shown)
            if options.output:
                write(iter([_storable(shown)]), None)
        if options.plot:
            shown = shown or _finished(next(plan.stream([sample])), options)
            sheet = plot.hologram_figure(
                shown, sample, title=source.path.name, pixel_size=sides, unwrap=not options.wrapped
            )
            plot.save(options.plot, sheet, overwrite=options.overwrite)
    report.add_ending([options.output, options.plot], time.perf_counter() - began)
    return report


def _optics(
    options: argparse.Namespace, stated: io.Metadata, shape: Any
) -> tuple[float, float] | None:
    """Fills in the options from the file, and returns the sides of a pixel of the output."""
    if options.wavelength is None:
        options.wavelength = stated.wavelength
    if options.pixel_size is None and stated.pixel_size and len(set(stated.pixel_size)) == 1:
        options.pixel_size = stated.pixel_size[0]
    for name in ("wavelength", "pixel_size"):
        value, flag = getattr(options, name), "--" + name.replace("_", "-")
        if value is None and options.distance is not None:
            raise ValueError(f"--distance needs {flag}, which the file does not give")
        if value is not None and not 0 < value < math.inf:
            raise ValueError(f"{flag} is {value}; it must be positive")
    if options.distance is None:
        return options.pixel_size and (options.pixel_size, options.pixel_size)
    return hologram.propagated_pixel_size(
        shape, options.distance, options.wavelength, options.pixel_size
    )


def _plan_arguments(options: argparse.Namespace, frames: Frames) -> dict[str, Any]:
    return {
        "empty": options.empty and frames.like_a_frame("--empty", options.empty),
        "refine": _REFINE[options.refine],
        **{
            name: getattr(options, name)
            for name in ("carrier", "pupil", "self_referenced", "threads")
        },
    }


def _learn(frames: Frames, arguments: dict[str, Any]) -> tuple[hologram.Plan, Array]:
    """A plan from the first frame that shows fringes, and that frame."""
    early = itertools.islice(frames.starting_at(0), _FRAMES_TO_LEARN_FROM)
    first = next(early)
    for frame in itertools.chain([first], early) if frames.count > 1 else ():
        if np.nansum(frame) > 0 and not math.isnan(
            (plan := hologram.Plan(frame, **arguments)).pupil
        ):
            return plan, frame
    return hologram.Plan(first, **arguments), first


def _fields(
    plan: hologram.Plan,
    sample: Array,
    frames: Iterator[Array],
    options: argparse.Namespace,
    arguments: dict[str, Any],
) -> Iterator[hologram.Result]:
    if not options.scheduler:
        yield from plan.stream(frames)
        return
    with _stack.cluster(options.scheduler) as client:
        yield from distributed.stream_holograms(client, frames, sample, **arguments)


def _finished(result: hologram.Result, options: argparse.Namespace) -> hologram.Result:
    field = hologram.remove_tilt(result.field) if options.remove_tilt else result.field
    if options.distance is not None:
        field = hologram.propagate(field, options.distance, options.wavelength, options.pixel_size)
    return dataclasses.replace(result, field=field)


def _storable(result: hologram.Result) -> Result:
    """Files hold a field as they do an object; its reference is the wave at zero frequency."""
    return Result(
        result.field,
        (0, 0),
        result.status,
        result.message,
        result.residual,
        result.products,
        result.error_estimate,
        result.dominance,
        result.noise_level,
    )


def _add_verdict(report: Report, result: hologram.Result) -> None:
    names = (
        "message",
        "trusted",
        "refined",
        "residual",
        "error_estimate",
        "dominance",
        "noise_level",
    )
    converged = result.status != "failed"
    report.add(
        "status",
        f"{result.status}. {result.message}",
        status=str(result.status),
        converged=converged,
        **{name: getattr(result, name) for name in names},
    )
    report.add("fit", f"residual {result.residual:.3g}; noise {result.noise_level:.3g} a pixel")
    report.code = Exit.OK if converged else Exit.NOT_CONVERGED
