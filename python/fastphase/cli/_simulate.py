"""Make a test measurement, from a random object or from one in a file.

examples:
  fastphase simulate -o y.npy --truth x.npy
  fastphase simulate -o stack.h5 --support 64x64 --winding 8,8 --photons 1e4 --frames 100
  fastphase simulate -o y.npy --support 64x64 --reference pinhole:2.5@4,4 --mask sample.npy
"""

import argparse
import math
from pathlib import Path

import numpy as np

from fastphase import io, measure
from fastphase._internal.devices import cpu_module
from fastphase._internal.types import Array, Mask, Shape
from fastphase.cli import _apertures, _values
from fastphase.cli._report import Report, size_text

# Frames and objects, once in a list and once stacked.
_BYTES_PER_PIXEL = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, help="the intensity: .npy, .tif, .h5 or .cxi")
    add("--truth", type=Path, metavar="FILE", help="also write the object, in the same units")
    add("--object", metavar="FILE", help="measure this object instead of a random one")
    add(
        "--support",
        type=_values.shape,
        default=(128, 128),
        metavar="SHAPE",
        help="the random object's shape (default: 128x128)",
    )
    add(
        "--strength",
        type=float,
        help="the reference over the norm of the rest (default: 8; no bright element for --object)",
    )
    add("--winding", type=_values.shape, metavar="I,J", help="where it lies (default: the corner)")
    add(
        "--reference",
        metavar="FILE|SHAPE",
        help=f"in place of the bright element: a FILE, or {_apertures.HELP}",
    )
    add("--mask", type=Path, metavar="FILE", help="also write where the sample lies, as a support")
    add("--shape", type=_values.shape, help="the shape of a frame (default: twice the object's)")
    add("--photons", type=float, metavar="N", help="Poisson noise, at this mean count a pixel")
    add(
        "--center", choices=("corner", "middle"), default="corner", help="where zero frequency goes"
    )
    add("--frames", type=int, metavar="N", help="make a stack of this many")
    add("--seed", type=int, default=0, help="of the random numbers (default: 0)")
    _values.add_overwrite(parser)


def _reference_and_sample(
    options: argparse.Namespace, shape: Shape, spot: Shape | None
) -> tuple[Array, Mask]:
    """A reference of norm 1, and where the sample may lie: one element clear of a wide one."""
    reference = np.zeros(shape, complex)
    if not options.reference:
        if spot is not None:
            reference[spot] = 1
        return reference, np.asarray(reference == 0)
    if options.winding:
        raise ValueError("--winding places a bright element, which --reference replaces; drop one")
    reference += _apertures.reference(options.reference, shape)
    taken = reference != 0
    for axis in range(taken.ndim):
        lines = np.moveaxis(taken, axis, 0)
        before = lines.copy()
        lines[1:] |= before[:-1]
        lines[:-1] |= before[1:]
    if taken.all() or not taken.any():
        raise ValueError(
            f"--reference {options.reference} is all zero, or leaves no room for a sample"
        )
    return reference / np.linalg.norm(reference), np.asarray(~taken)


def run(options: argparse.Namespace) -> Report:
    _values.check_outputs(
        [options.output, options.truth, options.mask],
        None,
        options.overwrite,
        [options.object, options.reference],
    )
    for name, least, most in (
        ("strength", 0, 1e15),
        ("photons", 1e-9, 1e15),
        ("frames", 1, 1e7),
        ("seed", 0, 1e18),
    ):
        value = getattr(options, name)
        if value is not None and not least <= value <= most:
            raise ValueError(f"--{name} is {value}; it must lie between {least:g} and {most:g}")
    given = np.asarray(_values.array(options.object), complex) if options.object else None
    shape = options.support if given is None else given.shape
    count = options.frames or 1
    needed = (
        count
        * _BYTES_PER_PIXEL
        * max(math.prod(options.shape or ()), 2 ** len(shape) * math.prod(shape))
    )
    if needed > cpu_module().memory_limit():
        raise ValueError(
            f"{count} frame(s) of an object of {size_text(shape)} cannot fit in memory"
        )
    spot = options.winding or (0,) * len(shape)
    if len(spot) != len(shape) or any(w >= n for w, n in zip(spot, shape, strict=True)):
        raise ValueError(f"--winding {spot} is not an index into an object of {size_text(shape)}")

    rng = np.random.default_rng(options.seed)
    plain = given is not None and not options.reference
    strength = options.strength if options.strength is not None or plain else 8
    reference, sample = _reference_and_sample(options, shape, spot if strength else None)

    def simulate() -> tuple[Array, Array]:
        x = (
            rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]
            if given is None
            else given.copy()
        )
        if strength:
            x *= sample
            x += strength * np.linalg.norm(x) * reference
        y = measure(x, options.shape)
        if options.photons:
            if not y.mean() > 0:
                raise ValueError("--object is all zero or not finite, so it scatters no photons")
            gain = options.photons / y.mean()
            x, y = x * np.sqrt(gain), rng.poisson(gain * y)
        return x, np.fft.fftshift(y) if options.center == "middle" else y

    pairs = [simulate() for _ in range(count)]
    x, y = map(np.stack, zip(*pairs, strict=True)) if options.frames else pairs[0]
    report = Report()
    io.save_array(options.output, y, overwrite=options.overwrite)
    report.add(
        "wrote",
        f"{options.output}: {size_text(y.shape)} {y.dtype}",
        output=str(options.output),
        shape=y.shape,
        support=shape,
    )
    if options.truth:
        io.save_array(options.truth, x, overwrite=options.overwrite)
        report.add(
            "wrote", f"{options.truth}: {size_text(x.shape)} {x.dtype}", truth=str(options.truth)
        )
    if options.mask:
        inside = sample if options.reference else np.ones(shape, bool)
        io.save_array(options.mask, inside.astype(np.uint8), overwrite=options.overwrite)
        report.add("wrote", f"{options.mask}: the sample's support", mask=str(options.mask))
    advice = f"--support {options.mask or size_text(shape)}"
    advice += f" --reference {options.reference}" if options.reference else ""
    advice += " --stack -o objects.cxi" * bool(options.frames)
    advice += " --center middle" * (options.center == "middle")
    report.add("next", f"fastphase retrieve {options.output} {advice}")
    return report
