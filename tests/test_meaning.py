"""What files say about their pixels: kind, centre, optics, masks and layout."""

import json
import pickle
import resource
import struct
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import fabio
import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from dask.distributed import Client, LocalCluster
from PIL import Image, ImageOps

from fastphase import distributed, io, measure, relative_error, retrieve
from fastphase.cli import _stack, main
from fastphase.io._journal import Journal
from objects import gaussian, photon_counts

X = gaussian((16, 20), 8)
Y = measure(X)
COUNTS = photon_counts(Y, 1e3)[0].astype(np.int32)
FRAMES = np.array([COUNTS + k for k in range(6)]).astype(np.uint16)
LINK = h5py.SoftLink("/entry_1/image_1/data")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, value in arrays.items():
            file[name] = value
    return path


def cxi(data, version=160, others=(), **fields):
    image = {f"entry_1/image_1/{name}": value for name, value in {"data": data, **fields}.items()}
    return hdf5(
        "a.cxi", {"cxi_version": version, **image, "entry_1/data_1/data": LINK, **dict(others)}
    )


def marked(*rows, value=1):
    mask = np.zeros(Y.shape, np.uint32)
    mask[list(rows)] = value
    return mask


def masked_rows(loaded):
    mask = np.ma.getmaskarray(loaded)
    np.testing.assert_array_equal(mask.any(axis=-1), mask.all(axis=-1))
    return np.flatnonzero(mask.all(axis=-1)).tolist()


def summary(capsys, *words, code=0):
    assert main([*words, "--json"]) == code
    return json.loads(capsys.readouterr().out)


def hawk(values, **fields):
    fields = {"phased": 0, "scaled": 0, "shifted": 1, "num_dimensions": 2, **fields}
    arrays = {name: np.atleast_1d(value) for name, value in fields.items()}
    return hdf5("a.h5", {"real": values[..., None], "mask": np.ones((*Y.shape, 1)), **arrays})


STATED = {
    "CXI amplitudes": lambda: cxi(np.sqrt(Y), data_type="unphased amplitude"),
    "CXI phased": lambda: cxi(1j * np.sqrt(Y), data_type=np.bytes_("amplitude")),
    "CXI middle": lambda: cxi(np.fft.fftshift(Y), is_fft_shifted=0),
    "CXI corner": lambda: cxi(Y, is_fft_shifted=1, image_center=[20, 16, 0]),
    "CXI centre": lambda: cxi(np.roll(Y, (9, 25), (0, 1)), image_center=[25.0, 9.0, 0.0]),
    "Hawk amplitudes": lambda: hawk(np.sqrt(Y), scaled=1),
    "Hawk centre": lambda: hawk(np.roll(Y, (9, 25), (0, 1)), shifted=0, image_center=[25, 9, 0]),
    "NeXus centre": lambda: hdf5(
        "a.nxs",
        {
            "entry/data/data": np.roll(Y, (9, 25), (0, 1)),
            "entry/instrument/detector/beam_center_x": 25.0,
            "entry/instrument/detector/beam_center_y": 9.0,
        },
    ),
}


@pytest.mark.parametrize("kind", STATED)
def test_the_command_line_does_what_the_file_says(kind, capsys):
    path = STATED[kind]()
    said = summary(capsys, "retrieve", path, "--support", "16x20", "-o", "x.npy")
    assert relative_error(np.load("x.npy"), X) < 1e-6
    shown = summary(capsys, "info", path)
    assert said["amplitudes"] == shown["amplitudes"] == kind.endswith(("amplitudes", "phased"))
    assert said["center_from_file"] == ("center" in shown)


def test_the_callers_centre_comes_first(capsys):
    path = cxi(Y, is_fft_shifted=0)
    assert summary(capsys, "retrieve", path, "--center", "corner")["center"] == [0, 0]


def test_only_load_intensity_squares():
    path = cxi(FRAMES, data_type="unphased amplitude")
    np.testing.assert_array_equal(io.load(path), FRAMES)
    np.testing.assert_array_equal(io.load_intensity(path), FRAMES.astype(float) ** 2)
    stack = pickle.loads(pickle.dumps(io.Stack(path, intensity=True)))
    assert stack[2].dtype == stack.dtype == np.float64
    stack.close()
    np.testing.assert_array_equal(io.load_intensity(cxi(Y, data_type="intensity")), Y)


def test_a_phased_hawk_file_is_complex():
    path = hawk(Y, phased=1, imag=2 * Y[..., None])
    np.testing.assert_array_equal(io.load(path)[..., 0], Y + 2j * Y)
    np.testing.assert_array_equal(io.load(path, "real")[..., 0], Y)


def test_the_optics_give_the_result_its_scale(capsys):
    detector = "entry_1/instrument_1/detector_1/"
    optics = {"distance": 2.0, "x_pixel_size": 5e-5, "y_pixel_size": 1e-4}
    others = {detector + name: value for name, value in optics.items()}
    path = cxi(Y, others={**others, "entry_1/instrument_1/source_1/energy": 1.98644586e-16})
    assert io.load_metadata(path).wavelength == pytest.approx(1e-9)
    expected = pytest.approx((2e-9 / (32 * 1e-4), 2e-9 / (40 * 5e-5)))
    said = summary(capsys, "retrieve", path, "-o", "x.cxi", "--plot", "x.svg")
    assert said["object_pixel_size"] == expected
    assert io.load_result("x.cxi").pixel_size == expected
    assert "\N{MICRO SIGN}m" in Path("x.svg").read_text()


def test_nexus_units_are_converted():
    fields = {"beam/incident_wavelength": (1.5, "angstrom"), "detector/distance": (250, "mm")}
    with h5py.File(hdf5("a.nxs", {"entry/data/data": Y}), "a") as file:
        for name, (value, unit) in fields.items():
            file.create_dataset(f"entry/instrument/{name}", data=value).attrs["units"] = unit
    stated = io.load_metadata("a.nxs")
    assert (stated.wavelength, stated.distance) == pytest.approx((1.5e-10, 0.25))


def test_only_the_bad_bits_of_a_cxi_mask():
    bits = np.broadcast_to(1 << np.arange(32, dtype=np.uint32)[:, None], Y.shape)
    assert masked_rows(io.load(cxi(Y, mask=bits))) == [0, 1, 2, 3, 4, 7, 9, 10]
    old = 1 - marked(5) + marked(6, value=2) + marked(7, value=0x1000)
    assert masked_rows(io.load(cxi(Y, version=140, mask=old))) == [5, 6]


def test_every_mask_that_applies_is_joined():
    masks = {"entry_1/instrument_1/detector_1/mask": marked(2)}
    assert masked_rows(io.load(cxi(Y, others=masks, mask=marked(1)))) == [1, 2]
    masks["entry_1/instrument_1/detector_2/mask"] = marked(3)
    masks["entry_1/image_1/detector_1"] = h5py.SoftLink("/entry_1/instrument_1/detector_2")
    assert masked_rows(io.load(cxi(Y, others=masks, mask=marked(1)))) == [1, 3]


def test_the_mask_of_the_detector_that_a_link_leads_to():
    detector = "/entry_1/instrument_1/detector_"
    arrays = {
        f"{detector}{k}/{name}": v for k in (1, 2) for name, v in (("data", Y), ("mask", marked(k)))
    }
    hdf5("a.cxi", {**arrays, "entry_1/data_1/data": h5py.SoftLink(f"{detector}2/data")})
    hdf5("b.cxi", {"entry_1/data_1/data": h5py.ExternalLink("a.cxi", f"{detector}1/data")})
    assert (masked_rows(io.load("a.cxi")), masked_rows(io.load("b.cxi"))) == ([2], [1])
    with pytest.warns(io.MaskWarning, match="several"):
        io.load(hdf5("c.cxi", {**arrays, "entry_1/data_1/data": Y}))


def test_what_nxdetector_calls_bad():
    values = np.full(Y.shape, 5, np.int32)
    values[6:10] = np.array([[-1], [0], [100], [101]])
    fields = {
        "pixel_mask": marked(1, value=0x8000) + marked(2, value=0x80000000),
        "pixel_mask_2": marked(3),
        "detectorSpecific/pixel_mask": marked(4, value=16),
        "underload_value": 0,
        "saturation_value": 100,
    }
    detector = {f"entry/instrument/detector/{name}": value for name, value in fields.items()}
    path = hdf5("a.nxs", {"entry/data/data": values, **detector})
    assert masked_rows(io.load(path)) == [1, 3, 4, 6, 9]


@pytest.mark.parametrize("mask", [marked(1), np.ones((3, 3))])
def test_a_mask_that_is_not_used_draws_a_warning(mask):
    with pytest.warns(io.MaskWarning, match="/mask was not used"):
        assert not np.ma.isMaskedArray(
            io.load(hdf5("a.h5", {"entry/data/data": Y, "entry/data/mask": mask}))
        )


PILATUS = """# Detector: PILATUS 100K
# Pixel_size 172e-6 m x 172e-6 m
# Wavelength 1.25 A
# Detector_distance 0.5 m
# Beam_xy (25.00, 9.00) pixels"""


def test_detectors_codes_and_headers():
    coded = np.where(marked(4), -1, COUNTS)
    tifffile.imwrite("a.tif", coded, description=PILATUS)
    header = {
        "Dummy": "-1",
        "WaveLength": "1.25e-10",
        "SampleDistance": "0.5 m",
        "Center_1": "25.5",
        "Center_2": "9.5",
    }
    fabio.edfimage.EdfImage(coded, header | dict.fromkeys(("PSize_1", "PSize_2"), "172e-6")).write(
        "a.edf"
    )
    for name in ("a.tif", "a.edf"):
        assert masked_rows(io.load(name)) == [4]
        assert io.load_metadata(name) == io.Metadata(
            False, (9, 25), pytest.approx(1.25e-10), 0.5, (172e-6, 172e-6)
        )
    assert masked_rows(io.load(hdf5("a.h5", {"entry/data/data": coded.astype("u2")}))) == [4]
    tifffile.imwrite("plain.tif", coded)
    fabio.edfimage.EdfImage(0 * coded, {"Dummy": "0"}).write("plain.edf")
    for name in ("plain.tif", "plain.edf", hdf5("plain.h5", {"entry/data/data": FRAMES})):
        assert type(io.load(name)) is np.ndarray


def half_written(path, chunks=(1, 16, 40)):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("data", FRAMES.shape, "u2", chunks=chunks, fillvalue=7)
        data[:2], data[3, :16] = FRAMES[:2], FRAMES[3, :16]
    written = np.zeros(FRAMES.shape, bool)
    written[:2] = written[3, :16] = True
    return written


def test_chunks_that_were_never_written(capsys):
    written = half_written("a.h5")
    np.testing.assert_array_equal(io.load("a.h5").mask, ~written)
    with io.open_stack("a.h5") as stack:
        np.testing.assert_array_equal(np.ma.getmaskarray(stack[1:4]), ~written[1:4])
    words = ["retrieve", "a.h5", "--stack", "--max-iter", "30", "-o", "x.npy"]
    assert {2, 4, 5} <= set(summary(capsys, *words, code=3)["failed_frames"])


def test_parts_of_a_virtual_dataset_that_were_never_written():
    written = half_written("a.h5")
    hdf5("b.h5", {"data": FRAMES})
    layout = h5py.VirtualLayout((6, 70, 40), "u2")
    layout[:, :32] = h5py.VirtualSource("a.h5", "data", FRAMES.shape)
    layout[:3, 38:] = h5py.VirtualSource("b.h5", "data", FRAMES.shape)[::2]
    with h5py.File("v.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    expected = np.zeros((6, 70, 40), bool)
    expected[:, :32], expected[:3, 38:] = written, True
    loaded = io.load("v.h5")
    np.testing.assert_array_equal(loaded.mask, ~expected)
    np.testing.assert_array_equal(loaded[:3, 38:], FRAMES[::2])


def test_a_virtual_dataset_of_numbered_files():
    for block in range(3):
        hdf5(f"part_{block}.h5", {"data": FRAMES[2 * block : 2 * block + 2]})
    block_shape, unlimited = (2, *Y.shape), h5py.h5s.UNLIMITED
    space = h5py.h5s.create_simple((0, *Y.shape), (unlimited, *Y.shape))
    space.select_hyperslab((0, 0, 0), (unlimited, 1, 1), (2, 1, 1), block_shape)
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_virtual(space, b"part_%b.h5", b"data", h5py.h5s.create_simple(block_shape))
    with h5py.File("v.h5", "w") as file:
        h5py.h5d.create(file.id, b"data", h5py.h5t.NATIVE_UINT16, space, properties)
    np.testing.assert_array_equal(io.load("v.h5"), FRAMES, strict=True)
    Path("part_1.h5").unlink()
    with pytest.raises(io.FormatError, match=r"part_1\.h5 is missing"):
        io.load("v.h5")


def eiger():
    links = {}
    for number, frames in ((1, FRAMES[:4]), (2, FRAMES[4:])):
        hdf5(f"data_{number}.h5", {"entry/data/data": frames})
        links[f"entry/data/data_{number:06}"] = h5py.ExternalLink(
            f"data_{number}.h5", "entry/data/data"
        )
    return hdf5(
        "master.h5", {**links, "entry/instrument/detector/detectorSpecific/pixel_mask": marked(3)}
    )


def test_an_eigers_files_are_one_stack():
    with io.open_stack(eiger()) as stack:
        np.testing.assert_array_equal(np.ma.stack(list(stack)).data, FRAMES)
        assert masked_rows(stack[5]) == [3]
        assert {path.name for path in stack.files} == {"data_1.h5", "data_2.h5"}
        assert len(pickle.loads(pickle.dumps(stack))) == 6
    np.testing.assert_array_equal(io.load("master.h5", "entry/data/data_000002").data, FRAMES[4:])
    Path("data_2.h5").unlink()
    with pytest.raises(io.FormatError, match=r"data_2\.h5, which is missing"):
        io.load("master.h5")


def series():
    names = [f"shot_{number}.tif" for number in range(7, 13)]
    for name, frame in zip(names, FRAMES, strict=True):
        tifffile.imwrite(name, frame)
    return names


@pytest.mark.parametrize("pattern", ["shot_*.tif", "shot_##.tif", "shot_%d.tif", None])
def test_a_series_of_files_is_one_stack(pattern):
    names = series()
    np.testing.assert_array_equal(io.load(pattern or names), FRAMES, strict=True)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(io.open_stack(pattern or names)))[3], FRAMES[3]
    )
    assert io.list_datasets(pattern or names)["data"][0] == FRAMES.shape


def test_a_series_names_its_faults():
    Path(series()[2]).unlink()
    assert "skip after shot_8.tif" in io.open_stack("shot_*.tif").notes[-1]
    tifffile.imwrite("shot_9.tif", FRAMES[0, :5])
    with pytest.raises(io.FormatError, match=r"shot_9\.tif holds"):
        io.load("shot_*.tif")
    with pytest.raises(FileNotFoundError, match="none_"):
        io.load("none_*.tif")


def test_exposures_are_summed_or_stacked(capsys):
    names = series()
    assert summary(capsys, "retrieve", *names, "--sum", "--dark", "2", "-o", "x.npy")["summed"] == 6
    np.testing.assert_array_equal(np.load("x.npy"), retrieve((FRAMES - 2.0).sum(axis=0)).x)
    assert summary(capsys, "retrieve", "shot_*.tif", "--stack", "-o", "xs.npy")["frames"] == 6
    assert "--stack or --sum" in summary(capsys, "retrieve", *names, code=2)["error"]
    words = ["retrieve", "shot_*.tif", "--sum", "-o", names[1], "--overwrite"]
    assert "named twice" in summary(capsys, *words, code=2)["error"]
    main(["retrieve", "shot_*.tif", "--max-iter", "1"])
    assert "if it is 6 frames" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_oriented_tiff_is_read_as_it_is_shown(orientation):
    image = Image.fromarray(FRAMES[0])
    image.getexif()[274] = orientation
    shown = np.asarray(ImageOps.exif_transpose(image))
    tag = [(274, "H", 1, orientation, False)]
    tifffile.imwrite("a.tif", FRAMES[0], extratags=tag)
    tifffile.imwrite("b.tif", FRAMES, extratags=tag)
    np.testing.assert_array_equal(io.load("a.tif"), shown)
    np.testing.assert_array_equal(io.open_stack("b.tif")[0], shown)
    assert io.open_stack("b.tif").shape == (6, *shown.shape)


def test_a_min_is_white_tiff_is_inverted():
    tifffile.imwrite("a.tif", 65535 - FRAMES, photometric="miniswhite")
    np.testing.assert_array_equal(io.load("a.tif"), FRAMES, strict=True)


@pytest.mark.parametrize("kind", ["2014", "old", "IMOD signed", "IMOD unsigned"])
def test_mrc_bytes(kind):
    values = np.arange(240, dtype=np.uint8).reshape(12, 20)
    stored = (values ^ 128 if kind == "IMOD signed" else values).view(np.int8)
    with mrcfile.new("a.mrc", stored) as file:
        if kind == "old":
            file.header.nversion, file.header.dmin, file.header.dmax = 0, 0, 239
    if kind.startswith("IMOD"):
        with Path("a.mrc").open("r+b") as file:
            file.seek(152)
            file.write(struct.pack("<ii", 1146047817, kind == "IMOD signed"))
    np.testing.assert_array_equal(
        io.load("a.mrc"), stored if kind == "2014" else values, strict=True
    )


def test_a_resume_notices_a_linked_file(monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    words = ["retrieve", eiger(), "--stack", "-o", "x.npy"]
    with monkeypatch.context() as patch:
        patch.setattr(_stack, "_summarize", interrupt)
        summary(capsys, *words, code=130)
    Path("x.npy").unlink()
    hdf5("data_2.h5", {"entry/data/data": FRAMES[:2]})
    assert "another input" in summary(capsys, *words, code=2)["error"]


def test_the_first_releases_job_still_resumes(capsys):
    path = Path(eiger())
    status, dataset = path.stat(), "/entry/data/data_000001"
    unset = "valid invalid dark start saturation winding constraint tol max_iter noise_level"
    job = dict.fromkeys(unset.split()) | dict.fromkeys(("support", "method", "noise"), "auto")
    job |= dict.fromkeys(("warm_start", "verify", "background"), False)
    job |= {"center": "corner", "precision": "double", "device": "cpu", "dataset": dataset}
    job["input"] = [str(path.resolve()), "", status.st_size, status.st_mtime_ns]
    with closing(Journal(Path("x.npy.partial"), job, restart=False)) as journal:
        journal.append(retrieve(COUNTS))
    words = ["retrieve", path.name, "--dataset", dataset, "--stack", "-o", "x.npy"]
    assert summary(capsys, *words)["resumed"] == 1


@pytest.mark.filterwarnings("error::fastphase.distributed.NoWorkersWarning")
def test_a_cluster_with_no_workers_is_reported(monkeypatch):
    monkeypatch.setattr(distributed, "_PATIENCE_SECONDS", 0.1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, **local) as cluster,
        Client(cluster) as client,
        pytest.raises(distributed.NoWorkersWarning, match="no workers"),
    ):
        next(distributed.stream(client, [Y], Y.shape))


def test_opening_looks_at_one_entrys_masks(monkeypatch):
    hdf5(
        "a.cxi",
        {
            f"entry_{k}/data_1/{name}": marked(k % 30)
            for k in range(1, 60)
            for name in ("data", "mask")
        },
    )
    looked_at, attach = [], io._hdf5.Surroundings._attach_masks
    monkeypatch.setattr(
        io._hdf5.Surroundings, "_attach_masks", lambda *both: looked_at.append(attach(*both))
    )
    assert masked_rows(io.load("a.cxi", "entry_7/data_1/data")) == [7]
    assert len(looked_at) == 1


def test_a_file_that_is_being_written_is_in_use():
    hdf5("master.h5", {"entry/data/data": h5py.ExternalLink("a.h5", "y")})
    hold = "import h5py; f = h5py.File('a.h5', 'w'); f['y'] = [[1, 2]]; f.flush(); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", hold], **pipes) as writer:
        writer.stdout.readline()
        for name in ("a.h5", "master.h5"):
            with pytest.raises(io.FormatError, match=r"a\.h5 is in use"):
                io.load(name)
        writer.communicate(b"\n")


@pytest.mark.parametrize("words", [["--sum", "-o", "out.tif"], ["--stack", "-o", "out.npy"]])
def test_a_failed_write_names_its_file(words):
    np.save("a.npy", FRAMES)
    run = subprocess.run(
        [sys.executable, "-B", "-m", "fastphase", "retrieve", "a.npy", *words],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        capture_output=True,
        text=True,
    )
    assert (run.returncode, words[-1] in run.stderr) == (1, True)
