"""fastphase.io.load, on files that each format's own library wrote."""

import gzip
import pickle
import struct
import subprocess
import sys
import zlib

import fabio
import h5py
import hdf5plugin
import imagecodecs
import mrcfile
import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

from fastphase import io

IMAGE = np.random.default_rng(0).integers(0, 60000, (30, 40)).astype(np.uint16)
STACK = np.array([IMAGE + k for k in range(5)])
BYTES = (IMAGE >> 8).astype(np.uint8)


def hdf5(path, arrays, **options):
    with h5py.File(path, "w", **options) as file:
        for name, value in arrays.items():
            file[name] = value
    return path


def compressed_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/frames", data=values, **hdf5plugin.Bitshuffle())


def matlab_73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["frame"] = values.T
        file["frame"].attrs["MATLAB_class"] = np.bytes_("uint16")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def edf(path, values):
    first, *others = values if values.ndim == 3 else [values]
    image = fabio.edfimage.EdfImage(data=first)
    for frame in others:
        image.append_frame(data=frame)
    image.write(str(path))


def appended_tiff(path, values):
    for frame in values if values.ndim == 3 else [values]:
        tifffile.imwrite(path, frame, append=True)


def rgb(values):
    return np.stack(3 * [values], -1)


STACK_WRITERS = {
    "a.npy": np.save,
    "big-endian.npy": lambda path, a: np.save(path, a.astype(">u2")),
    "fortran.npy": lambda path, a: np.save(path, np.asfortranarray(a)),
    "a.npz": lambda path, a: np.savez_compressed(path, frames=a, exposure=0.1),
    "a.tif": tifffile.imwrite,
    "lzw.tif": lambda path, a: tifffile.imwrite(
        path, a, compression="lzw", metadata=None, photometric="minisblack"
    ),
    "imagej.tif": lambda path, a: tifffile.imwrite(path, a, imagej=True, byteorder=">"),
    "rgb.tif": lambda path, a: tifffile.imwrite(path, rgb(a), photometric="rgb"),
    "appended.tif": appended_tiff,
    "a.h5": compressed_hdf5,
    "a.mat": lambda path, a: scipy.io.savemat(path, {"y": a, "gain": 2.0, "label": "run"}),
    "struct.mat": lambda path, a: scipy.io.savemat(path, {"s": {"y": a}}, do_compression=True),
    "v73.mat": matlab_73,
    "a.edf": edf,
    "a.mrc": mrcfile.write,
}
IMAGE_WRITERS = {
    "16.png": lambda path, a: Image.fromarray(a).save(path),
    "rgb16.png": lambda path, a: path.write_bytes(imagecodecs.png_encode(rgb(a))),
    "a.cbf": lambda path, a: fabio.cbfimage.CbfImage(data=a.astype("i4")).write(str(path)),
    "a.txt": np.savetxt,
    "a.csv.gz": lambda path, a: np.savetxt(path, a, delimiter=","),
}
WRITERS = STACK_WRITERS | IMAGE_WRITERS


@pytest.mark.parametrize("name", WRITERS)
def test_images_also_under_upper_case_and_non_ascii_names(tmp_path, name):
    WRITERS[name](tmp_path / name, IMAGE)
    path = (tmp_path / name).rename(tmp_path / f"Données 試料 {name}".upper())
    np.testing.assert_array_equal(io.load(path), IMAGE, strict=False)
    assert io.load(path).shape == IMAGE.shape


@pytest.mark.parametrize("name", STACK_WRITERS)
@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_stacks_whole_and_by_frame(tmp_path, name, count):
    frames = STACK[:count]
    WRITERS[name](tmp_path / name, frames)
    np.testing.assert_array_equal(io.load(tmp_path / name), frames)
    with io.open_stack(tmp_path / name) as stack:
        assert stack.shape == frames.shape
        np.testing.assert_array_equal(list(stack), frames)
        np.testing.assert_array_equal(stack[1:, 2:4], frames[1:, 2:4])
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(stack))[-1], frames[-1])


@pytest.mark.parametrize("name", ["a.png", "a.bmp"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P"])
def test_grey_saved_as_colour(tmp_path, name, mode):
    Image.fromarray(BYTES).convert(mode).save(tmp_path / name)
    np.testing.assert_array_equal(io.load(tmp_path / name), BYTES, strict=True)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0.02, 0.45, 0.7])
def test_a_truncated_file_is_refused_by_name(tmp_path, name, kept):
    path = tmp_path / name
    WRITERS[name](path, np.tile(STACK if name in STACK_WRITERS else IMAGE, 3))
    content = path.read_bytes()
    # Text that ends with a whole line is a whole table.
    path.write_bytes(content[: max(int(kept * len(content)), 3500 * (name == "a.txt")) + 30])
    with pytest.raises(io.FormatError, match=name):
        io.load(path)


def huge_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )


def huge_hdf5(path, shape=(10**6, 10**6)):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", shape, "f8", chunks=True)[(0,) * len(shape)] = 1


def huge_png(path):
    header = b"IHDR" + struct.pack(">IIBBBBB", 10**5, 10**5, 8, 0, 0, 0, 0)
    path.write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header)))


def huge_tiff(path):
    tifffile.imwrite(path, IMAGE, metadata=None, compression="zlib")
    with tifffile.TiffFile(path, mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(10**6, dtype="I")


def patched(name, *pairs):
    def write(path):
        WRITERS[name](path, IMAGE)
        content = path.read_bytes()
        for old, new in pairs:
            assert old in content
            content = content.replace(old, new, 1)
        path.write_bytes(content)

    return write


HUGE = {
    "a.npy": huge_npy,
    "a.h5": huge_hdf5,
    "frames.h5": lambda path: huge_hdf5(path, (10**9, 8, 8)),
    "a.png": huge_png,
    "a.tif": huge_tiff,
    "a.edf": patched("a.edf", (b"Dim_1 = 40", b"Dim_1 = 4000000000")),
    "a.cbf": patched("a.cbf", (b"Dimension: 40", b"Dimension: 400000000")),
    "a.mrc": patched("a.mrc", (struct.pack("<ii", 40, 30), struct.pack("<ii", 10**6, 10**6))),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_header_beyond_the_limits_is_refused(tmp_path, name):
    HUGE[name](tmp_path / name)
    with pytest.raises(io.FormatError, match=f"{name}.*(limit|truncated)"):
        io.load(tmp_path / name)


def test_a_compressed_file_cannot_unpack_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(io._formats, "_MOST_UNPACKED_BYTES", 2**20)
    (tmp_path / "a.edf.gz").write_bytes(gzip.compress(bytes(2**23)))
    with pytest.raises(io.FormatError, match="unpacks to more"):
        io.load(tmp_path / "a.edf.gz")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("something was unpickled",)


@pytest.mark.parametrize(("name", "write"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_nothing_is_unpickled(tmp_path, name, write):
    write(tmp_path / name, np.array([Trap(), Trap()]))
    with pytest.raises(io.FormatError, match="pickled"):
        io.load(tmp_path / name)


def test_several_candidates_are_listed(tmp_path):
    np.savez(tmp_path / "a.npz", dark=0 * IMAGE, light=IMAGE)
    with pytest.raises(io.FormatError, match=r"'dark' \(30, 40\), 'light' \(30, 40\)"):
        io.load(tmp_path / "a.npz")
    with pytest.raises(io.FormatError, match=r"no array 'lit'.*'light'"):
        io.load(tmp_path / "a.npz", "lit")
    np.testing.assert_array_equal(io.load(tmp_path / "a.npz", "light"), IMAGE)


def test_nexus_defaults_links_and_masks(tmp_path):
    hdf5(tmp_path / "frames.h5", {"data": STACK})
    bad = IMAGE < 1000
    path = hdf5(
        tmp_path / "master.nxs",
        {
            "scan/plot/counts": h5py.ExternalLink("frames.h5", "/data"),
            "scan/instrument/detector/pixel_mask": 4 * bad,
            "scan/instrument/detector/flatfield": IMAGE,
            "scan/loop": h5py.SoftLink("/scan"),
            "scan/knot": h5py.SoftLink("/scan/knot"),
        },
    )
    with h5py.File(path, "a") as file:
        file.attrs["default"], file["scan"].attrs["default"] = "scan", "plot"
        file["scan/plot"].attrs["signal"] = "counts"
    loaded = io.load(path)
    np.testing.assert_array_equal(loaded.data, STACK)
    np.testing.assert_array_equal(loaded.mask[3], bad)
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(io.FormatError, match=r"frames\.h5, which is missing"):
        io.load(path)


def test_a_mask_of_unknown_polarity_is_not_guessed(tmp_path):
    stack = io.open_stack(hdf5(tmp_path / "a.h5", {"image": IMAGE, "mask": IMAGE > 9}))
    assert not np.ma.isMaskedArray(stack.read())
    assert "/mask was not used" in stack.notes[0]


def test_virtual_and_unwritten_datasets(tmp_path):
    hdf5(tmp_path / "part.h5", {"data": STACK})
    layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "data", STACK.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
        file.create_dataset("blank", (4, 4), "f4")
    np.testing.assert_array_equal(io.load(tmp_path / "a.h5", "data"), STACK)
    with pytest.raises(io.FormatError, match="never written"):
        io.load(tmp_path / "a.h5", "blank")
    (tmp_path / "part.h5").unlink()
    with pytest.raises(io.FormatError, match=r"part\.h5 is missing"):
        io.load(tmp_path / "a.h5", "data")


TABLE = [[1.5, -2, 1200.25], [0.125, 5e-3, 6]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1.5,-2,1200.25\n0.125,5e-3,6", "utf-8-sig"),
        ("1.5\t-2\t1200.25\r\n0.125\t0.005\t6\r\n", "utf-16"),
        ("1.5\t-2\t1200.25\r0.125\t0.005\t6\r", "utf-16-le"),
        ("sep=;\nIntensität, Lauf 3;;\n;;\n1,5;-2;1.200,25\n\n0,125;5E-03;6\n;;\n", "cp1252"),
        ("Run 5 of 12\n  1,5  -2  1200,25\n  0,125  0,005  6\n", "ascii"),
        ('a,b,c\n"1.5","\N{MINUS SIGN}2","1,200.25",\n"0.125", 0.005, 6,\n', "utf-8"),
        (",0,1,2\n0,1.5,-2,1200.25\n1,0.125,0.005,6\n", "ascii"),
        ("# comment\n1.5 -2 1200.25\n% another\n.125 .005 +6\n", "ascii"),
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(io.load(tmp_path / "a.csv"), TABLE)


def test_an_empty_outer_column_is_left_out_with_a_note(tmp_path):
    (tmp_path / "a.csv").write_text("1,2,\n3,4,\n")
    with io.open_stack(tmp_path / "a.csv") as table:
        assert table.shape == (2, 2)
        assert "1 empty column" in table.notes[0]


def test_an_empty_cell_is_unmeasured(tmp_path):
    (tmp_path / "a.csv").write_text("1,,3\n#DIV/0!,NaN,6\n7,8,\n")
    np.testing.assert_array_equal(
        io.load(tmp_path / "a.csv"), [[1, np.nan, 3], [np.nan, np.nan, 6], [7, 8, np.nan]]
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1;2,500\n3;4\n", "line 1 has '2,500'.*decimals or thousands"),
        ("125\t1.304\n3\t4\n", "line 1 has '1.304'.*decimals or thousands"),
        ("1,2,3\n4,5\n", "line 2 has 2"),
        ("1,2O,3\n4,5,6\n", "line 1 has '2O'"),
        ("1,2\n3,4\nsum,10\n", "line 3 has 'sum'"),
        ("1,5;2.5\n3,5;4\n", "line 1 has '2.5'"),
        ("only words\n", "no numbers"),
        ("", "empty"),
    ],
)
def test_doubtful_tables_are_refused_by_line(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(io.FormatError, match=words):
        io.load(tmp_path / "a.csv")


def test_a_missing_library_names_its_install_command(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    monkeypatch.setitem(sys.modules, "tifffile", None)
    with pytest.raises(ImportError, match="pip install tifffile"):
        io.load(tmp_path / "a.tif")


def test_importing_needs_numpy_alone():
    script = (
        "import sys, numpy; loaded = lambda: {name.partition('.')[0] for name in sys.modules};"
        "before = loaded(); import fastphase.cli; new = loaded() - before;"
        "print(*sorted(n for n in new - sys.stdlib_module_names if not n.startswith('_')))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "fastphase\n"
