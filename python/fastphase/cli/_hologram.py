"""Reconstruct the field and phase behind an off-axis hologram, or behind each frame of a stack.

examples:
  fastphase hologram cell.tif --empty blank.tif -o cell_phase.tif --plot cell.png
  fastphase hologram die.bmp --distance -1.054 --wavelength 632.8e-9 --pixel-size 6.8e-6 -o a.tif
  fastphase hologram movie.h5 --stack --flatten -o fields.cxi

Frequencies are in cycles a pixel, and lengths in metres.
"""

import argparse
import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fastphase import Result, distributed, hologram, io, plot
from fastphase._internal.extras import require
from fastphase._internal.types import Array
from fastphase.cli import _frames, _stack, _values
from fastphase.cli._frames import Frames
from fastphase.cli._report import Exit, Report, metres_text
from fastphase.hologram._phase import Follower
from fastphase.io._journal import job_of, path_for
from fastphase.io._results import write_results

_REFINE = {"auto": "auto", "always": True, "never": False}
_FILES = ("empty", "valid", "invalid", "dark")
_SETTINGS = (
    "carrier", "pupil", "self_referenced", "refine", "saturation", "sum", "remove_tilt", "distance",
    "wavelength", "pixel_size", "curvature", "flatten", "propagation", "channel",
)  # fmt: skip
# A stack may begin before the shutter opens, so this many frames are searched for fringes.
_FRAMES_TO_LEARN_FROM = 16
# No light or beam that makes a hologram on a camera has a longer wavelength, in metres.
_LONGEST_WAVELENGTH = 0.1


def _numbers(example: str, *counts: int) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            numbers = tuple(map(float, text.split(",")))
        except ValueError:
            numbers = ()
        if len(numbers) not in counts:
            raise argparse.ArgumentTypeError(f"{text!r} is not like {example}")
        return numbers if len(numbers) > 1 else numbers[0]

    return parse


def _distance(text: str) -> Any:
    return text if text == "auto" else _numbers("-2e-5 or auto", 1)(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = _frames.add_arguments(parser).add_argument
    add("--empty", metavar="FILE", help="one or more holograms with no sample, to divide by")

    add = parser.add_argument_group("the sideband").add_argument
    add("--carrier", type=_numbers("0.25,-0.1", 2), metavar="ROW,COLUMN", help="default: found")
    add("--curvature", type=_numbers("1e-4,0,1e-4", 3), metavar="RR,RC,CC", help="default: found")
    add("--pupil", type=float, metavar="RADIUS", help="default: found")
    add("--self-referenced", action="store_true", help="the reference is the unscattered beam")
    add("--refine", choices=tuple(_REFINE), default="auto", help="default: auto, where it helps")
    add("--threads", type=int, metavar="N", help="default: the CPUs this process may use")

    add = parser.add_argument_group("the field").add_argument
    add("--remove-tilt", action="store_true", help="level the ground's phase")
    add("--flatten", action="store_true", help="level it, and take out its curvature too")
    add("--distance", type=_distance, help="refocus by this much, in either direction; or auto")
    add("--propagation", choices=("angular", "fresnel"), help="default: by the distance")
    add("--wavelength", type=float, help="default: the file's")
    add(
        "--pixel-size",
        type=_numbers("5e-6 or 5e-6,6e-6", 1, 2),
        help="at the sample, or HEIGHT,WIDTH; default: the file's",
    )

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
        _complete_optics(options, source.metadata, report)
        arguments = _plan_arguments(options, frames)
        plan, sample = _learn(frames, arguments)
        sideband = None if math.isnan(plan.pupil) else [*plan.carrier, plan.pupil]
        begun = job_of(path_for(options.output)).get("sideband") if options.stack else None
        if begun and sideband and begun != sideband and not options.overwrite:
            # Another release, or another machine, began this run, and its geometry holds for all.
            arguments |= {"carrier": begun[:2], "pupil": begun[2]}
            plan, sideband = hologram.Plan(sample, **arguments), begun
        report.add(
            "sideband",
            f"carrier ({plan.carrier[0]:.5f}, {plan.carrier[1]:.5f}), pupil {plan.pupil:.4f}",
            carrier=plan.carrier,
            pupil=plan.pupil,
            curvature=plan.curvature,
        )
        if options.distance == "auto":
            field = _levelled(next(plan.stream([sample])), options)
            options.distance = (
                hologram.find_focus(field, options.wavelength, options.pixel_size)
                if field.any()
                else None
            )
        sides = _output_pixel(options, frames.shape, report)
        settings = {name: getattr(options, name) for name in (*_FILES, *_SETTINGS)}
        settings |= {
            "command": "hologram",
            "input": _frames.input_of(options),
            "dataset": source.dataset,
        }
        settings["sideband"] = sideband

        def write(results: Iterator[Result], count: int | None) -> None:
            phase_of = (lambda field, _: np.angle(field)) if options.wrapped else Follower()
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


def _complete_optics(options: argparse.Namespace, stated: io.Metadata, report: Report) -> None:
    """Fills in the options from the file."""
    if options.wavelength is None:
        options.wavelength = stated.wavelength
    if options.pixel_size is None and stated.pixel_size and len(stated.pixel_size) <= 2:
        sides = stated.pixel_size
        options.pixel_size = sides[0] if len(set(sides)) == 1 else tuple(sides)
    for name in ("wavelength", "pixel_size"):
        value, flag = getattr(options, name), "--" + name.replace("_", "-")
        if value is None and options.distance is not None:
            raise ValueError(f"--distance needs {flag}, which the file does not give")
        if value is not None and not all(0 < each < math.inf for each in np.ravel(value)):
            raise ValueError(f"{flag} is {value}; it must be positive")
    if (options.wavelength or 0) > _LONGEST_WAVELENGTH:
        report.warn(f"--wavelength is {options.wavelength:g} metres; 532 nm is written 532e-9")


def _output_pixel(options: argparse.Namespace, shape: Any, report: Report) -> Any:
    """The sides of a pixel of the output, if they are known."""
    if options.distance is None:
        return options.pixel_size and tuple(np.broadcast_to(options.pixel_size, 2).tolist())
    sides = hologram.propagated_pixel_size(shape, *_optics(options))
    report.add(
        "refocus",
        f"by {metres_text(options.distance)}, onto pixels of {metres_text(sides)}",
        refocused_by=options.distance,
        output_pixel_size=sides,
    )
    return sides


def _optics(options: argparse.Namespace) -> tuple[Any, Any, Any, Any]:
    return options.distance, options.wavelength, options.pixel_size, options.propagation or "auto"


@dataclasses.dataclass
class _Empties:
    """Read anew for each plan, a frame at a time."""

    frames: Frames
    name: str

    def __iter__(self) -> Iterator[Array]:
        return self.frames.like_frames("--empty", self.name)


def _plan_arguments(options: argparse.Namespace, frames: Frames) -> dict[str, Any]:
    empties = options.empty and _Empties(frames, options.empty)
    return {
        # Workers need not see the file.
        "empty": list(empties) if empties and options.scheduler else empties,
        "refine": _REFINE[options.refine],
        **{
            name: getattr(options, name)
            for name in ("carrier", "curvature", "pupil", "self_referenced", "threads")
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


def _levelled(result: hologram.Result, options: argparse.Namespace) -> Array:
    if options.flatten:
        return hologram.flatten(result.field, valid=result.valid)
    return hologram.remove_tilt(result.field) if options.remove_tilt else result.field


def _finished(result: hologram.Result, options: argparse.Namespace) -> hologram.Result:
    field = _levelled(result, options)
    if options.distance is None:
        return dataclasses.replace(result, field=field)
    # The light has moved, and where the camera saw fringes says nothing of this plane.
    moved = hologram.propagate(field, *_optics(options))
    return dataclasses.replace(result, field=moved, valid=None)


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
        support=result.valid,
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
        "visibility",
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
