"""Tells which reader a file needs: by its first bytes, or else by its extension."""

import bz2
import gzip
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from fastphase.io import _cameras, _detectors, _hdf5, _matlab, _numpy, _pictures, _spe, _text, _tiff
from fastphase.io._contents import GIB, Contents, FormatError

Reader = Callable[[Path, ExitStack], Contents]

_MOST_UNPACKED_BYTES = GIB
_FORMATS: tuple[tuple[Reader, tuple[bytes, ...], str], ...] = (
    (_numpy.read_npy, (b"\x93NUMPY",), ".npy"),
    (_numpy.read_npz, (b"PK\x03\x04",), ".npz"),
    (_tiff.read_tiff, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ".tif .tiff"),
    (_pictures.read_picture, (b"\x89PNG", b"\xff\xd8\xff"), ".png .bmp .jpg .jpeg"),
    (_hdf5.read_hdf5, (b"\x89HDF",), ".h5 .hdf5 .hdf .cxi .nxs .nx .nx5 .hspy"),
    (_matlab.read_matlab, (b"MATLAB 5", b"MATLAB 7"), ".mat"),
    (_detectors.read_edf, (), ".edf"),
    (_detectors.read_cbf, (b"###CBF",), ".cbf"),
    (_detectors.read_mrc, (), ".mrc .mrcs .map .st"),
    (_cameras.read_fits, (b"SIMPLE  =",), ".fits .fit .fts"),
    (_spe.read_spe, (), ".spe"),
    (_cameras.read_digital_micrograph, (), ".dm3 .dm4"),
    (_text.read_text, (), ".txt .csv .tsv .dat .asc"),
)


def read_contents(path: Path, resources: ExitStack) -> Contents:
    with path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise FormatError("it is empty")
    if head.startswith((b"\x1f\x8b", b"BZh")):
        path = _unpacked(path, head.startswith(b"BZh"), resources)
        with path.open("rb") as file:
            head = file.read(16)
    by_magic = (reader for reader, magic, _ in _FORMATS if head.startswith(magic))
    by_name = (reader for reader, _, names in _FORMATS if path.suffix.lower() in names.split())
    reader = next(by_magic, None) or next(by_name, None)
    if reader is None:
        known = " ".join(names for _, _, names in _FORMATS)
        raise FormatError(f"its format is unknown; these can be read: {known}")
    return reader(path, resources)


def _unpacked(path: Path, is_bzip: bool, resources: ExitStack) -> Path:
    """A temporary copy, so that every reader can seek in it and check its length."""
    too_large = FormatError(
        f"it unpacks to more than the limit of {_MOST_UNPACKED_BYTES // GIB} GiB"
    )
    name = path.stem if path.suffix.lower() in (".gz", ".bz2") else path.name
    target = Path(resources.enter_context(tempfile.TemporaryDirectory()), name)
    with bz2.open(path) if is_bzip else gzip.open(path) as packed, target.open("wb") as out:
        while block := packed.read(2**22):
            if out.tell() + len(block) > _MOST_UNPACKED_BYTES:
                raise too_large
            out.write(block)
    return target
