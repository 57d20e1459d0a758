"""Figures of a result: amplitude, phase, and the data that they came from."""

import io
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastphase import hologram, reference
from fastphase._internal import arguments
from fastphase._internal.exchange import fetched
from fastphase._internal.extras import require
from fastphase._internal.frame import frame_with_nans
from fastphase._internal.result import Result
from fastphase._internal.types import Array, Blur, Center
from fastphase.io._series import PathLike
from fastphase.io._writing import atomic
from fastphase.reference.transforms import embed

__all__ = ["far_field_phase", "figure", "hologram_figure", "save"]

_PHASE = {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}
_STATUS_COLORS = {"ambiguous": "darkorange", "failed": "firebrick"}
_MOST_POINTS = 4000
# Below this share of the bright parts' amplitude, a phase is mostly noise.
_LEAST_AMPLITUDE = 0.1
_UNITS = (("m", 1.0), ("mm", 1e-3), ("\N{MICRO SIGN}m", 1e-6), ("nm", 1e-9))


def far_field_phase(result: Result, shape: tuple[int, ...], center: Center | None = None) -> Array:
    """Return the phase of the wave at the camera, laid out as ``y`` is.

    The tilt that the bright element's position adds is taken out. For an off-axis hologram it
    includes the reference wave; :mod:`fastphase.hologram` gives the sample's own phase.
    """
    x = _object_within(result, shape)
    origin = _origin(result, center, shape)
    turns = [
        c * (np.arange(n) - w) / m
        for c, n, w, m in zip(origin, x.shape, result.winding, shape, strict=True)
    ]
    tilted = x * np.exp(2j * np.pi * sum(np.ix_(*turns)))
    return np.asarray(np.angle(np.fft.fftn(embed(tilted, shape, result.winding))))


def figure(
    result: Result,
    y: ArrayLike,
    *,
    valid: ArrayLike | None = None,
    center: Center | None = None,
    far_field: bool = False,
    title: str = "",
    pixel_size: Sequence[float] | None = None,
    blur: Blur = None,
) -> Any:
    """Return a matplotlib figure of a result and the ``y`` it came from.

    The object is cropped to its support, and in three or more dimensions shown by three central
    slices. ``far_field`` adds the retrieved phase at the camera. ``pixel_size``, the sides of an
    element in metres, puts a scale on a two-dimensional object. ``center`` and ``blur`` are by
    default the result's own, which does not record ``blur="pixel"``.
    """
    data = frame_with_nans(y, valid)
    data[np.isinf(data)] = np.nan
    x = _object_within(result, data.shape)
    origin = _origin(result, center, data.shape)
    fit = reference.measure(x, data.shape, origin)
    fit = reference.blurred(fit, "pixel" if blur == "pixel" else result.blur) + result.background
    rest = np.abs(x)
    rest[result.winding] = 0
    ceiling = np.quantile(rest[rest > 0], 0.995) if rest.any() else None

    window = _window(x)
    shown = x[window]
    dark = np.abs(shown) <= _LEAST_AMPLITUDE * (ceiling or 0)
    panels: list[tuple[str, Array, dict[str, Any]]] = []
    for name, values, style in (
        ("amplitude", np.abs(shown), {"cmap": "gray", "vmin": 0, "vmax": ceiling}),
        ("phase", np.where(dark, np.nan, np.angle(shown)), _PHASE),
    ):
        panels += [(name + where, view, style) for where, view in _views(values)]
    if far_field:
        phase = _views(far_field_phase(result, data.shape, center))[0][1]
        panels.append(("phase at the camera", phase, _PHASE))

    # An element's side is inverse to the frame's length, if the camera's pixels are square.
    sides = pixel_size or [1 / m for m in data.shape]
    aspects = 2 * _aspects([s for s, n in zip(sides, shown.shape, strict=True) if n > 1])

    rows = -(-(len(panels) + 3) // 3)
    sheet = require("matplotlib.figure", "plot").Figure(
        (13, 3.9 * rows + 0.7), layout="constrained"
    )
    places = (sheet.add_subplot(rows, 3, number + 1) for number in range(3 * rows))
    for number, (name, values, style) in enumerate(panels):
        axes, of_plane = next(places), number < 2 and x.ndim == 2
        _show(axes, name, values, style, pixel_size if of_plane else None)
        if of_plane and values.ndim == 2 and not pixel_size:
            down, across = window
            axes.images[0].set_extent(
                np.array([across.start, across.stop, down.stop, down.start]) - 0.5
            )
        if number < len(aspects) and not (of_plane and pixel_size) and values.ndim == 2:
            axes.set_aspect(aspects[number])
    # A frame with zero frequency at its corner is periodic, and easier to read centred. A camera's
    # frame has edges, and a hologram is an image as it stands.
    at_corner = not far_field and not any(origin)
    shift = [m // 2 if at_corner else 0 for m in data.shape]
    middle = [
        m // 2 if at_corner or far_field else round(c) % m
        for m, c in zip(data.shape, origin, strict=True)
    ]
    measured, modelled = (_plane(np.roll(a, shift, range(a.ndim)), middle) for a in (data, fit))
    _show_data_and_fit(next(places), measured, modelled, middle[-1])
    if len(panels) + 3 < 3 * rows:
        misfit = np.abs(data - fit)[~np.isnan(data)]
        reach = (np.quantile(misfit, 0.99) or None) if misfit.size else None
        style = {"cmap": "RdBu_r", "vmin": reach and -reach, "vmax": reach}
        _show(next(places), "data minus fit", measured - modelled, style)
    if result.prtf is None:
        _show_agreement(next(places), data, fit)
    else:
        _show_transfer(next(places), result.prtf, result.resolution, pixel_size)
    _show_convergence(next(places), result)
    return _headed(sheet, title, result)


def hologram_figure(
    result: hologram.Result,
    image: ArrayLike,
    *,
    title: str = "",
    pixel_size: Sequence[float] | None = None,
    unwrap: bool = True,
) -> Any:
    """Return a figure of a hologram, its spectrum with the pupil, and its field.

    ``pixel_size`` holds the sides of a pixel of the field, in metres.
    """
    data = frame_with_nans(image, None)
    data[~np.isfinite(data)] = np.nan
    sheet = require("matplotlib.figure", "plot").Figure((11, 9.5), layout="constrained")
    frame, spectrum, amplitude, phase = sheet.subplots(2, 2).flat
    _show(frame, "hologram", data, {"cmap": "gray"})

    level = np.nansum(data) / max(np.count_nonzero(~np.isnan(data)), 1)
    varying = np.nan_to_num(data - level) * np.outer(*map(np.hanning, data.shape))
    logs = np.log10(np.abs(np.fft.fftshift(np.fft.fft2(varying))) + np.finfo(np.float32).tiny)
    spectrum.imshow(logs, extent=(-0.5, 0.5, 0.5, -0.5), vmin=np.quantile(logs, 0.1))
    rim = complex(*result.carrier) + result.pupil * np.exp(2j * np.pi * np.linspace(0, 1, 200))
    spectrum.plot((rim.imag + 0.5) % 1 - 0.5, (rim.real + 0.5) % 1 - 0.5, "r.", markersize=1)
    spectrum.set(title="log spectrum and pupil", xlabel="cycles a pixel")

    size = np.abs(result.field)
    style = {"cmap": "gray", "vmin": 0, "vmax": np.quantile(size, 0.999) or None}
    _show(amplitude, "amplitude", size, style, pixel_size)
    valid = result.valid if result.valid is not None and result.valid.any() else size >= 0
    angles = result.phase if unwrap else np.angle(result.field)
    low, high = np.quantile(angles[valid], [0.002, 0.998])
    phase.set_facecolor("0.6")
    name = "phase (rad)" if valid.all() else "phase (rad); grey has no fringes"
    style = {"vmin": low, "vmax": high} if unwrap else _PHASE
    _show(phase, name, np.where(valid, angles, np.nan), style, pixel_size)
    return _headed(sheet, title, result)


def _headed(sheet: Any, title: str, result: Result | hologram.Result) -> Any:
    heading = f"{title}{': ' if title else ''}{result.status}. {result.message}"
    # XML cannot hold a control character, nor any encoding half a surrogate pair.
    heading = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in heading)
    sheet.suptitle(
        textwrap.fill(heading, int(10.8 * sheet.get_figwidth())),
        color=_STATUS_COLORS.get(result.status, "black"),
        parse_math=False,
    )
    return sheet


def check_format(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    require("matplotlib", "plot")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise ValueError(
            f"cannot write {path}: a figure's extension must be .png, .pdf, .svg or .jpg"
        )
    return kind


def save(path: PathLike, sheet: Any, *, overwrite: bool = False) -> None:
    """Write a figure as PNG, PDF, SVG or JPEG, whole or not at all."""
    picture = io.BytesIO()
    sheet.savefig(picture, format=check_format(Path(path)), dpi=90)
    with atomic(Path(path), overwrite) as file:
        file.write(picture.getbuffer())


def _object_within(result: Result, shape: tuple[int, ...]) -> Array:
    x = np.asarray(fetched(result.x))
    if x.ndim != len(shape) or np.greater(x.shape, shape).any():
        raise ValueError(
            f"an object of shape {x.shape} cannot have come from a y of shape {tuple(shape)}; "
            "give the frame that was retrieved"
        )
    return x


def _origin(result: Result, center: Center | None, shape: tuple[int, ...]) -> tuple[float, ...]:
    if center is None or arguments.is_auto(center):
        return result.center or (0,) * len(shape)
    return arguments.center_coordinates(center, shape) or (0,) * len(shape)


def _window(x: Array) -> tuple[slice, ...]:
    """Where the object is, with a margin of an eighth."""
    box = arguments.bounding_box(x) if x.any() else tuple(slice(0, n) for n in x.shape)
    margins = [2 + (part.stop - part.start) // 8 for part in box]
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, n))
        for part, margin, n in zip(box, margins, x.shape, strict=True)
    )


def _views(values: Array) -> list[tuple[str, Array]]:
    """The array itself, or its central slice across each of its last three axes."""
    values = np.atleast_1d(values.squeeze())
    while values.ndim > 3:
        values = values[len(values) // 2]
    if values.ndim < 3:
        return [("", values)]
    return [(f", axis {a} = {n // 2}", values.take(n // 2, a)) for a, n in enumerate(values.shape)]


def _plane(values: Array, through: Sequence[int]) -> Array:
    """The last two long axes of an array, at a place along the others."""
    place = [at for at, n in zip(through, values.shape, strict=True) if n > 1]
    return np.atleast_1d(values.squeeze()[tuple(place[:-2])])


def _aspects(sides: Sequence[float]) -> list[float]:
    """An element's height over its width, in each of the views."""
    if len(sides) < 3:
        return [sides[0] / sides[-1] if sides else 1]
    deep, down, across = sides[-3:]
    return [down / across, deep / across, deep / down]


def _show(
    axes: Any, name: str, values: Array, style: dict[str, Any], sides: Sequence[float] | None = None
) -> None:
    axes.set_title(name)
    if values.ndim == 1:
        axes.plot(values, linewidth=0.8)
        axes.set_ylim(style["vmin"], style["vmax"] and 1.1 * style["vmax"])
        return
    image = axes.imshow(values, interpolation="nearest" if style is _PHASE else None, **style)
    axes.figure.colorbar(image, ax=axes, shrink=0.85)
    if sides:
        height, width = np.multiply(sides, values.shape)
        unit, size = _unit_for(width)
        image.set_extent((0, width / size, height / size, 0))
        axes.set_xlabel(unit)


def _show_data_and_fit(axes: Any, measured: Array, modelled: Array, beam: int) -> None:
    if measured.ndim == 1:
        axes.plot(measured, ".", markersize=3, label="data")
        axes.plot(modelled, linewidth=0.8, label="fit")
        axes.set_title("data and fit")
        axes.legend()
        return
    half = beam if 0 < beam < measured.shape[1] else measured.shape[1] // 2
    both = np.concatenate([measured[:, :half], modelled[:, half:]], axis=1)
    lit = both[both > 0]
    low, bright, high = np.quantile(lit, [0.01, 0.995, 1]) if lit.size else (1, 1, 1)
    wide = high > 100 * low
    high = high if wide else bright
    style = {"cmap": "viridis", "norm": "log" if wide else None, "vmin": low, "vmax": high}
    _show(axes, "data (left) and fit (right)", np.maximum(both, low), style)
    axes.axvline(half - 0.5, color="white", linewidth=0.6)


def _show_agreement(axes: Any, data: Array, fit: Array) -> None:
    chosen = np.random.default_rng(0).integers(data.size, size=min(data.size, _MOST_POINTS))
    measured, modelled = data.ravel()[chosen], fit.ravel()[chosen]
    axes.plot(modelled, measured, ".", markersize=2, alpha=0.5)
    axes.plot(*2 * [[modelled.min(), modelled.max()]], color="black", linewidth=0.6)
    axes.ticklabel_format(scilimits=(-2, 4))
    if modelled.min() > 0 and modelled.max() > 100 * np.median(modelled):
        axes.set(xscale="log", yscale="log")
    axes.set(title="data against fit", xlabel="fitted intensity", ylabel="measured intensity")


def _show_transfer(
    axes: Any, prtf: Array, resolution: float, sides: Sequence[float] | None
) -> None:
    axes.plot(np.linspace(0, 0.5, len(prtf)), prtf)
    axes.axhline(1 / np.e, color="black", linewidth=0.6)
    period = f"{resolution:.3g} elements"
    if sides:
        unit, size = _unit_for(2 * resolution * max(sides))
        period = f"{resolution * max(sides) / size:.3g} {unit}"
    axes.set(title=f"PRTF: a full period of {period}", xlabel="cycles an element", ylim=(0, 1.05))


def _unit_for(width: float) -> tuple[str, float]:
    return next((unit for unit in _UNITS if width >= 2 * unit[1]), _UNITS[-1])


def _show_convergence(axes: Any, result: Result) -> None:
    history = np.maximum(result.history or [result.residual], 1e-17)
    axes.semilogy(
        np.arange(len(history)) + bool(result.history), history, ".-" if len(history) < 60 else "-"
    )
    known = history[np.isfinite(history)]
    # A frame that was refused has no residual.
    axes.set_ylim(*((known.min() / 4, known.max() * 4) if known.size else (0.1, 10)))
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(title="convergence", xlabel="iteration", ylabel="relative residual")
