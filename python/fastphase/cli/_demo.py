"""Reconstruct a built-in object from its simulated diffraction pattern. Needs no data."""

import argparse
import time
from pathlib import Path

import numpy as np

from fastphase import io, measure, plot, relative_error, retrieve
from fastphase._internal.types import Array
from fastphase.cli import _values
from fastphase.cli._report import Exit, Report, size_text

_SIDE = 128


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, help="save the result: .cxi, .h5, .npy or .tif"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FIG", help="save a figure: .png, .pdf or .svg"
    )
    _values.add_overwrite(parser)


def _test_target() -> Array:
    """A Siemens star in amplitude and a spiral in phase, with a pinhole at one corner."""
    rows, columns = np.ix_(*2 * [np.linspace(-1, 1, _SIDE)])
    radius, angle = np.hypot(rows, columns), np.arctan2(rows, columns)
    star = 0.4 + 0.6 * ((np.sin(12 * angle) > 0) & (radius < 0.9))
    x = np.asarray(star * np.exp(1j * (2 * angle + 9 * radius**2)))
    x[0, 0] = 2 * np.abs(np.fft.fft2(x, (2 * _SIDE, 2 * _SIDE))).max()
    return x


def run(options: argparse.Namespace) -> Report:
    _values.check_outputs([options.output], options.plot, options.overwrite, [])
    x = _test_target()
    y = measure(x)
    began = time.perf_counter()
    result = retrieve(y, x.shape)
    seconds = time.perf_counter() - began

    report = Report()
    report.add("input", f"the {size_text(y.shape)} intensity of a {size_text(x.shape)} test target")
    report.add_verdict(result)
    report.code = Exit.OK if result.converged else Exit.NOT_CONVERGED
    error = relative_error(result.x, x)
    report.add("truth", f"the true error of the rest is {error:.2g}", true_error=error)
    report.add("time", f"{1000 * seconds:.0f} ms", seconds=seconds)
    if options.output:
        io.save(options.output, result, overwrite=options.overwrite)
    if options.plot:
        plot.save(options.plot, plot.figure(result, y, title="demo"), overwrite=options.overwrite)
    written = [str(path) for path in (options.output, options.plot) if path]
    report.add("wrote", ", ".join(written) or "nothing; --plot demo.png draws it", written=written)
    return report
