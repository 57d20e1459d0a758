"""FITS, SPE, DM3, DM4 and HyperSpy's HDF5."""

import struct

import imageio.v3
import numpy as np
import pytest
from astropy.io import fits
from rsciio import hspy

from fastphase import io

STACK = np.random.default_rng(0).integers(0, 60000, (3, 30, 40)).astype(np.uint16)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "i4", "f4", "f8"])
@pytest.mark.parametrize("values", [STACK[0], STACK])
def test_fits(tmp_path, dtype, values):
    values = values.astype(dtype)
    fits.writeto(tmp_path / "a.fits", values, fits.Header({"XPIXSZ": 6.5, "YPIXSZ": 13}))
    np.testing.assert_array_equal(io.load(tmp_path / "a.fits"), values, strict=True)
    with io.open_stack(tmp_path / "a.fits") as stack:
        np.testing.assert_array_equal(stack[2], values[2])
        assert stack.metadata.pixel_size == pytest.approx((13e-6, 6.5e-6))


def test_fits_extensions_scales_and_blanks(tmp_path):
    blank = fits.ImageHDU(np.array([[1, -9], [3, 4]], "i2"), name="scaled")
    blank.header.update(BLANK=-9, BSCALE=0.5, BZERO=10)
    units = [fits.PrimaryHDU(), fits.CompImageHDU(STACK, name="SCI"), blank]
    fits.HDUList(units).writeto(tmp_path / "a.fits")
    np.testing.assert_array_equal(io.load(tmp_path / "a.fits"), STACK)
    np.testing.assert_array_equal(
        io.load(tmp_path / "a.fits", "SCALED"), [[10.5, np.nan], [11.5, 12]]
    )


def spe(path, frames, stamp=b""):
    """No library writes these. With a stamp after each frame it is of version 3."""
    header = bytearray(4100)
    body = b"".join(frame.tobytes() + stamp for frame in frames)
    for offset, kind, value in (
        (42, "H", frames.shape[2]), (108, "h", 3), (656, "H", frames.shape[1]),
        (678, "Q", 4100 + len(body)), (1446, "i", len(frames)), (1992, "f", 3 if stamp else 2.5),
    ):  # fmt: skip
        struct.pack_into("<" + kind, header, offset, value)
    footer = (
        f'<DataBlock type="Frame" stride="{len(body) // len(frames)}"><DataBlock type="Region"/>'
    )
    path.write_bytes(header + body + (footer.encode() if stamp else b""))


@pytest.mark.parametrize("stamp", [b"", b"12345678"])
def test_spe(tmp_path, stamp):
    spe(tmp_path / "a.spe", STACK, stamp)
    np.testing.assert_array_equal(io.load(tmp_path / "a.spe"), STACK, strict=True)
    spe(tmp_path / "b.SPE", STACK[:1], stamp)
    np.testing.assert_array_equal(
        io.load(tmp_path / "b.SPE"), imageio.v3.imread(tmp_path / "a.spe", index=0)
    )


def digital_micrograph(path, values, kind=10, **calibrations):
    """No library writes these either: a tree of tags, with 64-bit counts in version 4."""
    version = int(path.suffix[-1])
    count = struct.Struct(">q" if version == 4 else ">l").pack

    def encoded(value):
        if isinstance(value, int):
            return b"%%%%" + count(1) + count(5) + struct.pack("<L", value)
        if isinstance(value, np.ndarray):
            return (
                b"%%%%"
                + b"".join(map(count, (3, 20, 3 + value.itemsize // 2, value.size)))
                + value.tobytes()
            )
        items = list(value.items()) if isinstance(value, dict) else [("", item) for item in value]
        return b"\0\0" + count(len(items)) + b"".join(tag(*item) for item in items)

    def tag(name, value):
        body, kind = encoded(value), 20 if isinstance(value, dict | list) else 21
        size = count(len(body)) if version == 4 else b""
        return struct.pack(">BH", kind, len(name)) + name.encode() + size + body

    axes = [{"Origin": 0, "Scale": 1, "Units": np.array([109], "u2")} for _ in values.shape]
    data = {
        "Calibrations": {"Dimension": axes, **calibrations},
        "Data": values,
        "DataType": kind,
        "Dimensions": list(values.shape[::-1]),
    }
    body = encoded({"ImageList": [{"ImageData": data, "ImageTags": {}}]})
    path.write_bytes(
        struct.pack(">l", version) + count(len(body)) + struct.pack(">l", 1) + body + bytes(8)
    )


@pytest.mark.parametrize("name", ["a.dm3", "a.dm4"])
@pytest.mark.parametrize("values", [STACK[0], STACK])
def test_digital_micrograph(tmp_path, name, values):
    digital_micrograph(tmp_path / name, values)
    np.testing.assert_array_equal(io.load(tmp_path / name), values, strict=True)
    np.testing.assert_array_equal(io.open_stack(tmp_path / name)[1], values[1])


def test_a_micrographs_colours_and_calibration(tmp_path):
    green = (STACK[0] % 200).astype("u4")
    digital_micrograph(tmp_path / "a.dm3", green << 8 | 7, kind=23)
    np.testing.assert_array_equal(io.load(tmp_path / "a.dm3"), green)
    assert (io.load(tmp_path / "a.dm3", channel="blue") == 7).all()
    digital_micrograph(tmp_path / "b.dm4", STACK, Brightness={"Origin": 5, "Scale": 3, "Units": 0})
    np.testing.assert_array_equal(io.load_intensity(tmp_path / "b.dm4"), (STACK - 5.0) * 3)


@pytest.mark.parametrize(("code", "dtype"), [(0, "f4"), (5, "f8"), (6, "u1"), (8, "u4")])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_spe_of_any_type_and_miscounted(tmp_path, code, dtype, count):
    spe(path := tmp_path / "a.spe", STACK.astype(dtype))
    stored = bytearray(path.read_bytes())
    struct.pack_into("<h", stored, 108, code)
    struct.pack_into("<i", stored, 1446, count)
    path.write_bytes(stored)
    with io.open_stack(path) as stack:
        np.testing.assert_array_equal(stack.read(), STACK.astype(dtype), strict=True)
        assert bool(stack.notes) == (count != len(STACK))


def test_spe_without_its_footer(tmp_path):
    spe(path := tmp_path / "a.spe", STACK, b"12345678")
    path.write_bytes(path.read_bytes().partition(b"<DataBlock")[0])
    with io.open_stack(path) as stack:
        np.testing.assert_array_equal(stack.read(), STACK)
        assert "footer is missing" in stack.notes[0]


def test_what_fits_says_of_its_values(tmp_path):
    stored = (STACK[0] % 256).astype("u1")
    fits.writeto(path := tmp_path / "a.fits", stored)
    with fits.open(path, "update", do_not_scale_image_data=True) as units:
        units[0].header.update(BZERO=-128, BSCALE=1, BLANK=int(stored[0, 0]), SATURATE=100)
        units[0].header.update(IMAGETYP="Dark Frame", PEDESTAL=-100, XPIXSZ=1e9, YPIXSZ=5)
    with io.open_stack(path) as stack:
        values, said = stack.read(), " ".join(stack.notes)
    np.testing.assert_array_equal(values.data, stored.astype(int) - 128)
    np.testing.assert_array_equal(values.mask, (stored == stored[0, 0]) | (stored >= 228))
    assert all(word in said for word in ("Dark Frame", "PEDESTAL", "XPIXSZ"))


def test_hyperspy(tmp_path):
    axes = [{"size": n, "navigate": n == 3, "scale": 1, "offset": 0} for n in STACK.shape]
    signal = {
        "data": STACK,
        "axes": axes,
        "metadata": {"General": {"title": "scan"}, "Signal": {"signal_type": ""}},
        "original_metadata": {"thumbnail": STACK[0]},
        "attributes": {"_lazy": False},
        "package_info": {"name": "fastphase", "version": "0"},
        **{name: {} for name in ("tmp_parameters", "learning_results", "models")},
    }
    hspy.file_writer(tmp_path / "a.hspy", signal)
    np.testing.assert_array_equal(io.load(tmp_path / "a.hspy"), STACK, strict=True)


@pytest.mark.parametrize(
    ("name", "write"), [("a.fits", fits.writeto), ("a.spe", spe), ("a.dm4", digital_micrograph)]
)
@pytest.mark.parametrize("kept", [0.01, 0.7])
def test_a_truncated_file_is_refused_by_name(tmp_path, name, write, kept):
    write(tmp_path / name, STACK)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(io.FormatError, match=name):
        io.load(tmp_path / name)
