"""Writes results with their verdict, and reads them back."""

import dataclasses
import itertools
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

import fastphase
from fastphase._internal.exchange import fetched
from fastphase._internal.extras import require
from fastphase._internal.result import Result, Status, pixel_mask
from fastphase._internal.types import Mask, Shape
from fastphase.io import _contents, _writing
from fastphase.io._contents import FormatError
from fastphase.io._hdf5_links import open_hdf5
from fastphase.io._reading import blaming
from fastphase.io._series import PathLike

FORMAT_VERSION = 1
_VERSION_ATTRIBUTE = "fastphase_format_version"
_OBJECT = "/entry_1/image_1/data"
_SIZE = "/entry_1/image_1/image_size"
_VERDICT = "/entry_1/result_1"
_SUPPORT = "/entry_1/result_1/support"
_PROCESS = "/entry_1/image_1/process_1"
_NUMBERS = ("residual", "error_estimate", "dominance", "noise_level", "background")
# Files of version 1 may lack these, `outliers` and `support`; readers ignore unknown columns.
_LATER_NUMBERS = {"misfit": math.nan, "agreement": math.nan, "blur": 0.0, "resolution": math.nan}
_LATER_LISTS = ("center", "prtf")
_NO_SUPPORT = 255
_CHUNK_SIDE = 512
_NOT_RESULTS = "give a Result or a list of one or more; save_array writes plain arrays"


@dataclass(frozen=True)
class Saved:
    """What a result file holds: one result, or one for each frame of a stack."""

    results: list[Result]
    is_stack: bool
    settings: dict[str, Any]
    format_version: int
    #: The sides of an element of the object in metres, if they were known.
    pixel_size: tuple[float, ...] | None = None

    @property
    def result(self) -> Result:
        """The result of a file that is not a stack."""
        if self.is_stack:
            raise ValueError(f"the file holds a stack of {len(self.results)}; use .results")
        return self.results[0]


def _listed(values: Iterable[float] | None) -> list[float]:
    return [] if values is None else [float(value) for value in values]


def verdict_of(result: Result) -> dict[str, Any]:
    """All of a result but the object and the history, in types that JSON has."""
    return {
        "status": str(result.status),
        "message": result.message,
        "winding": [int(index) for index in result.winding],
        "iterations": int(result.iterations),
        **{name: float(getattr(result, name)) for name in (*_NUMBERS, *_LATER_NUMBERS)},
        **{name: _listed(getattr(result, name)) for name in _LATER_LISTS},
    }


def outliers_of(result: Result) -> dict[str, Any]:
    """The flat indices of the outliers, and the shape that they index; zeros if it is unknown."""
    if result.outliers is None:
        return {"outliers": np.zeros(0, np.int64), "frame_shape": [0] * len(result.winding)}
    # An empty mask is one element, repeated.
    empty = not any(result.outliers.strides) and not result.outliers.flat[0]
    indices = np.zeros(0, np.int64) if empty else np.flatnonzero(result.outliers)
    return {"outliers": indices, "frame_shape": list(result.outliers.shape)}


def result_from(
    x: Any, verdict: Mapping[str, Any], history: Iterable[float], support: Mask | None
) -> Result:
    shape = tuple(map(int, verdict.get("frame_shape", [0])))
    _contents.check_size(shape, np.bool_)
    center, prtf = (_listed(verdict.get(name)) for name in _LATER_LISTS)
    return Result(
        x,
        tuple(map(int, verdict["winding"])),
        Status(verdict["status"]),
        verdict["message"],
        iterations=int(verdict["iterations"]),
        history=tuple(map(float, history)),
        outliers=pixel_mask(shape, verdict["outliers"]) if all(shape) else None,
        support=support,
        attempts=(),
        **{name: float(verdict[name]) for name in _NUMBERS},
        center=tuple(center) or None,
        prtf=np.array(prtf) if prtf else None,
        **{name: float(verdict.get(name, absent)) for name, absent in _LATER_NUMBERS.items()},
    )


def save(
    path: PathLike,
    result: Result | Sequence[Result],
    *,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    pixel_size: Sequence[float] | None = None,
) -> None:
    """Write a result, or a sequence of them as a stack, in the format that the extension names.

    ``.npy`` holds the object, ``.tif`` its amplitude and phase, and ``.cxi`` or ``.h5`` the object
    with its verdict and ``settings``. ``pixel_size`` holds an element's sides, in metres.
    """
    if isinstance(result, Result):
        write_results(Path(path), [result], None, settings or {}, overwrite, pixel_size)
    elif isinstance(result, Sized):
        write_results(Path(path), result, len(result), settings or {}, overwrite, pixel_size)
    else:
        raise TypeError(_NOT_RESULTS)


def write_results(
    path: Path,
    results: Iterable[Result],
    frames: int | None,
    settings: Mapping[str, Any],
    overwrite: bool,
    pixel_size: Sequence[float] | None = None,
    phase_of: Callable[[Any, Any], Any] = lambda x, _support: np.angle(x),
) -> None:
    """``frames`` is None for a single result. Only one is in memory at a time."""
    kind = _writing.kind_of(path)
    remaining = iter(results)
    first = next(remaining, None)
    if not isinstance(first, Result):
        raise TypeError(_NOT_RESULTS)
    sample = np.asarray(fetched(first.x))
    checked = _alike(itertools.chain([first], remaining), sample.shape)
    if pixel_size is not None and len(pixel_size) != sample.ndim:
        raise ValueError(
            f"pixel_size is {pixel_size}; give one length for each of {sample.ndim} axes"
        )
    lead = () if frames is None else (frames,)
    text = json.dumps(settings, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))

    with _writing.atomic(path, overwrite) as file:
        if kind == "npy":
            _writing.write_npy(file, lead + sample.shape, sample.dtype, (r.x for r in checked))
        elif kind == "tiff":
            planes = (np.stack([np.abs(r.x), phase_of(r.x, r.support)]) for r in checked)
            metadata = {"channels": ["amplitude", "phase"], _VERSION_ATTRIBUTE: FORMAT_VERSION}
            if pixel_size:
                metadata["pixel_size"] = list(map(float, pixel_size))
            if frames is None:
                metadata["status"] = str(first.status)
            _writing.write_tiff(
                file, (*lead, 2, *sample.shape), sample.real.dtype, planes, metadata
            )
        else:
            _write_cxi(file, checked, lead, sample, text, pixel_size)


def _alike(results: Iterable[Result], shape: Shape) -> Iterator[Result]:
    for result in results:
        if not isinstance(result, Result):
            raise TypeError(_NOT_RESULTS)
        if tuple(result.x.shape) != shape:
            raise ValueError(f"a stack cannot hold objects of shapes {shape} and {result.x.shape}")
        yield dataclasses.replace(result, x=np.asarray(fetched(result.x)))


def _write_cxi(
    file: BinaryIO,
    results: Iterable[Result],
    lead: Shape,
    sample: Any,
    settings: str,
    pixel_size: Sequence[float] | None,
) -> None:
    h5py = require("h5py", "io")
    types = {
        "status": h5py.string_dtype(),
        "message": h5py.string_dtype(),
        "iterations": np.int64,
        **dict.fromkeys(("history", *_LATER_LISTS), h5py.vlen_dtype(np.float64)),
        "outliers": h5py.vlen_dtype(np.int64),
        **dict.fromkeys((*_NUMBERS, *_LATER_NUMBERS), np.float64),
    }
    with _writing.new_cxi(file) as root:
        root.attrs[_VERSION_ATTRIBUTE] = FORMAT_VERSION
        objects = root.create_dataset(_OBJECT, lead + sample.shape, sample.dtype)
        root["/entry_1/image_1/data_space"] = "real"
        if pixel_size:
            # CXI gives the whole width, height and depth.
            root[_SIZE] = [*np.multiply(pixel_size, sample.shape)[::-1], 0, 0][
                : max(sample.ndim, 3)
            ]
        root["/entry_1/data_1/data"] = h5py.SoftLink(_OBJECT)
        root[f"{_PROCESS}/program"] = "fastphase"
        root[f"{_PROCESS}/version"] = fastphase.__version__
        root[f"{_PROCESS}/settings"] = settings

        # One row a frame, also for a single result.
        rows = lead or (1,)
        columns = {
            name: root.create_dataset(f"{_VERDICT}/{name}", rows, t) for name, t in types.items()
        }
        for name in ("winding", "frame_shape"):
            columns[name] = root.create_dataset(
                f"{_VERDICT}/{name}", (*rows, sample.ndim), np.int64
            )
        # A support that is all true is never written, and so takes no room.
        supports = root.create_dataset(
            _SUPPORT,
            rows + sample.shape,
            np.uint8,
            chunks=(1, *(min(n, _CHUNK_SIDE) for n in sample.shape)),
            compression="gzip",
            fillvalue=1,
        )
        for row, result in enumerate(results):
            objects[row if lead else ...] = result.x
            fields = {**verdict_of(result), **outliers_of(result)}
            for name, value in {**fields, "history": list(result.history)}.items():
                columns[name][row] = np.array(value) if isinstance(value, list) else value
            if result.support is None or not result.support.all():
                supports[row] = _NO_SUPPORT if result.support is None else result.support


def _support_at(root: Any, row: int) -> Mask | None:
    stored = root[_SUPPORT][row] if _SUPPORT in root else None
    return None if stored is None or stored.flat[0] == _NO_SUPPORT else np.asarray(stored != 0)


def _open_saved(path: Path, resources: ExitStack) -> Any:
    """The file's root, if fastphase wrote results to it."""
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            return None
    root = open_hdf5(path, resources)
    return root if _VERSION_ATTRIBUTE in root.attrs else None


def saved_statuses(path: Path) -> list[str] | None:
    """Each frame's status, without reading the objects; None for any other kind of file."""
    with ExitStack() as resources, blaming(path):
        root = _open_saved(path, resources)
        return None if root is None else list(root[f"{_VERDICT}/status"].asstr()[()])


def load_result(path: PathLike) -> Saved:
    """Read back a CXI file that :func:`save` or the command line wrote."""
    with ExitStack() as resources, blaming(Path(path)):
        root = _open_saved(Path(path), resources)
        if root is None:
            raise FormatError("it is not a CXI file that fastphase wrote; load() reads its array")
        version = int(root.attrs[_VERSION_ATTRIBUTE])
        if version > FORMAT_VERSION:
            raise FormatError(
                f"its format version is {version}, and this release reads up to {FORMAT_VERSION}; "
                "upgrade fastphase"
            )
        objects = root[_OBJECT]
        columns = {
            name: (column.asstr() if name in ("status", "message") else column)[()]
            for name, column in root[_VERDICT].items()
            if name != "support"
        }
        is_stack = objects.ndim > columns["winding"].shape[1]
        _contents.check_size(objects.shape[is_stack:], objects.dtype)
        if objects.nbytes > objects.id.get_storage_size() and not objects.compression:
            raise FormatError("it declares more objects than it holds")
        results = [
            result_from(
                objects[row if is_stack else ()],
                {name: column[row] for name, column in columns.items()},
                history,
                _support_at(root, row),
            )
            for row, history in enumerate(columns["history"])
        ]
        shape = objects.shape[is_stack:]
        sides = root[_SIZE][: len(shape)][::-1] / shape if _SIZE in root else ()
        settings = json.loads(root[f"{_PROCESS}/settings"][()])
        return Saved(results, is_stack, settings, version, tuple(map(float, sides)) or None)
