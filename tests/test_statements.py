"""Whatever a file says about its numbers is applied or noted: channels, frames, values, units."""

import json
import pickle

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from fabio.cbfimage import CbfImage
from fabio.edfimage import EdfImage
from PIL import Image

from fastphase import io
from fastphase.cli import main
from objects import OffAxis

FRAMES = np.random.default_rng(1).integers(0, 250, (5, 36, 44)).astype(np.uint8)
COLOURED = np.stack([FRAMES // 8, FRAMES, 0 * FRAMES + 255], -1)
DETECTOR = "entry/instrument/detector/"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(path, **options):
    with io.Stack(path, **options) as stack:
        return stack.read(), " ".join(stack.notes), stack.metadata


def nexus(data=FRAMES, fields=(), **attributes):
    with h5py.File("a.nxs", "w") as file:
        file["entry/data/data"] = data
        file["entry/data"].attrs.update(NX_class="NXdata", signal="data", **attributes)
        for name, value in dict(fields).items():
            file[name] = value[0] if isinstance(value, tuple) else value
            if isinstance(value, tuple):
                file[name].attrs["units"] = value[1]
    return "a.nxs"


@pytest.mark.parametrize("name", ["a.png", "a.bmp", "a.tif"])
def test_the_colour_with_the_signal_is_taken(name):
    Image.fromarray(COLOURED[0]).save(name)
    values, said, _ = opened(name)
    np.testing.assert_array_equal(values, FRAMES[0], strict=True)
    assert "green was read" in said
    assert io.list_datasets(name)["data"][0] == FRAMES[0].shape
    for channel in (0, "red", "R", "0"):
        np.testing.assert_array_equal(io.load(name, channel=channel), FRAMES[0] // 8)
    with pytest.raises(io.FormatError, match=r"no channel 3; it has 0 \(red\)"):
        io.load(name, channel=3)


@pytest.mark.parametrize("layout", ["contig", "separate", "appended", "files"])
def test_a_colour_stack_keeps_one_channel_throughout(layout):
    frames, name = COLOURED.copy(), "a*.tif" if layout == "files" else "a.tif"
    frames[3, ..., 1] = 0
    if layout in ("contig", "separate"):
        stored = frames if layout == "contig" else np.moveaxis(frames, -1, 1)
        tifffile.imwrite(name, stored, photometric="rgb", planarconfig=layout)
    for number, frame in enumerate(frames if layout in ("appended", "files") else ()):
        tifffile.imwrite(name.replace("*", str(number)), frame, append=True)
    with io.open_stack(name) as stack:
        np.testing.assert_array_equal(stack.read(), frames[..., 1])
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(stack))[3], frames[3, ..., 1])


def test_a_microscopes_channels_stay_unless_one_is_asked_for():
    stored = np.moveaxis(COLOURED[..., :2], -1, 1)
    tifffile.imwrite("a.tif", stored, imagej=True, metadata={"axes": "TCYX"})
    values, said, _ = opened("a.tif")
    assert values.shape == stored.shape
    assert "channels" in said
    np.testing.assert_array_equal(io.open_stack("a.tif", channel=1)[2], FRAMES[2])


def test_a_channel_of_a_grey_file_is_refused():
    np.save("a.npy", FRAMES)
    with pytest.raises(io.FormatError, match="only one"):
        io.load("a.npy", channel="green")
    with pytest.raises(TypeError, match="channel"):
        io.load("a.npy", channel=1.5)


def test_a_colour_jpeg_hologram(capsys):
    scene = OffAxis(0.08, 0.22)
    red = (scene.image() * 30).astype(np.uint8)
    Image.fromarray(np.stack([red, red // 2, red // 4], -1)).save("a.jpg", quality=95)
    assert main(["hologram", "a.jpg", "--channel", "red", "-o", "a.npy", "--json"]) == 0
    assert "lossy" in " ".join(json.loads(capsys.readouterr().out)["notes"])
    assert scene.error(np.load("a.npy")) < 0.2


@pytest.mark.parametrize(("channel", "index"), [(None, 1), ("threshold_1", 0), (1, 1)])
def test_an_eigers_thresholds(channel, index):
    masks = np.zeros((2, *FRAMES.shape[1:]), "u4")
    masks[0, 3], masks[1, 5] = 1, 2
    fields = {f"{DETECTOR}threshold_{k + 1}_channel/pixel_mask": masks[k] for k in range(2)}
    fields["entry/data/channel"] = np.array(["threshold_1", "threshold_2"], "S")
    fields[DETECTOR + "distance"] = 2.0, "m"
    data = np.stack([FRAMES, FRAMES // 2], 1).astype("u2")
    axes, default = ["image_id", "channel", ".", "."], [".", "threshold_2", ".", "."]
    values, said, stated = opened(
        nexus(data, fields, axes=axes, default_slice=default), channel=channel
    )
    np.testing.assert_array_equal(values.data, data[:, index])
    np.testing.assert_array_equal(values.mask[4], masks[index] > 0)
    assert f"threshold_{index + 1} was read" in said
    assert stated.distance == 2


def test_frames_that_are_not_the_samples_are_left_out():
    mask = np.zeros(FRAMES.shape, "u4")
    mask[3, 7] = 1
    fields = {DETECTOR + "image_key": [2, 1, 0, 0, 3], DETECTOR + "pixel_mask": mask}
    with io.open_stack(nexus(fields=fields)) as stack:
        np.testing.assert_array_equal(stack.read().data, FRAMES[2:4])
        np.testing.assert_array_equal(stack[1].mask, mask[3])
        assert "1 flat, 1 dark, 1 invalid" in " ".join(stack.notes)


def with_surplus(path):
    with open(path, "ab") as file:  # noqa: PTH123
        file.write(FRAMES.tobytes())
    return path


def miscounted_mrc():
    mrcfile.write("a.mrc", FRAMES.astype("i2"))
    return with_surplus("a.mrc")


def appended_npy():
    np.save("a.npy", FRAMES)
    return with_surplus("a.npy")


def with_thumbnail():
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(FRAMES[0, ::3, ::3].astype("u2"), subfiletype=1, metadata=None)
        tiff.write(FRAMES, photometric="minisblack", metadata=None)
    return "a.tif"


def with_lost_virtual_mask():
    layout = h5py.VirtualLayout(FRAMES.shape[1:], "u4")
    layout[:] = h5py.VirtualSource("gone.h5", "mask", FRAMES.shape[1:])
    with h5py.File(nexus(), "a") as file:
        file.create_virtual_dataset(DETECTOR + "pixel_mask", layout)
    return "a.nxs"


def field(name, value):
    return lambda: nexus(fields={DETECTOR + name: value})


NOTED = {
    "not read": miscounted_mrc,
    "were not read": appended_npy,
    "thumbnails": with_thumbnail,
    "gone.h5": with_lost_virtual_mask,
    "meta.h5": field("pixel_mask", h5py.ExternalLink("meta.h5", "/mask")),
    "nimages promises 9": field("detectorSpecific/nimages", 9),
    "flat field": field("flatfield", np.ones(FRAMES.shape[1:])),
    "furlong": field("distance", (2.0, "furlong")),
    "x_pixel_size of 75 was not used": field("x_pixel_size", 75.0),
    "distance of -1": field("distance", (-1.0, "m")),
    "varies": field("distance", np.linspace(1, 2, 5)),
    "incident_energy": lambda: nexus(fields={"entry/instrument/beam/incident_energy": 9e3}),
    "off the frame": lambda: nexus(fields={f"{DETECTOR}beam_center_{k}": 900 for k in "xy"}),
}


@pytest.mark.parametrize("words", NOTED)
def test_what_is_not_applied_is_noted(words):
    values, said, stated = opened(NOTED[words]())
    np.testing.assert_array_equal(values, FRAMES)
    assert words in said
    assert (stated.wavelength, stated.pixel_size, stated.center) == (None, None, None)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        *((unit, 1e-6) for unit in ("um", "\N{MICRO SIGN}m", "microns", "Micrometres", "um/pixel")),
        *((unit, 1e-3) for unit in ("mm", "millimeter", "millimetres")),
        *((unit, 1e-10) for unit in ("A", "\N{ANGSTROM SIGN}", "Angstroms", "\u00c5ngstr\u00f6m")),
    ],
)
def test_the_usual_spellings_of_units(unit, metres):
    fields = {f"{DETECTOR}{axis}_pixel_size": (2.0, unit) for axis in "xy"}
    fields |= {DETECTOR + "beam_center_x": (20, unit), DETECTOR + "beam_center_y": (7, "px")}
    fields["entry/instrument/monochromator/energy"] = 12.398, "keV"
    stated = io.load_metadata(nexus(fields=fields))
    assert stated.pixel_size == pytest.approx((2 * metres,) * 2, rel=1e-9, abs=0)
    assert stated.center == pytest.approx((7, 10))
    assert stated.wavelength == pytest.approx(1e-10, rel=1e-4, abs=0)


def calibrated_edf():
    EdfImage(FRAMES[0], {"DataValueOffset": -20}).write("a.edf")
    return "a.edf"


def calibrated_imagej():
    tifffile.imwrite("a.tif", FRAMES[0], imagej=True, metadata={"cf": 0, "c0": -20, "c1": 1})
    return "a.tif"


def calibrated_netcdf():
    with h5py.File(nexus(FRAMES[0]), "a") as file:
        file["entry/data/data"].attrs.update(add_offset=-10, scale_factor=0.5)
    return "a.nxs"


def calibrated_nexus(prefix):
    fields = {f"entry/data/{prefix}offset": -20, f"entry/data/{prefix}scaling_factor": 0.5}
    return lambda: nexus(FRAMES[0], fields)


@pytest.mark.parametrize(
    ("write", "scale"),
    [
        (calibrated_edf, 1),
        (calibrated_imagej, 1),
        (calibrated_netcdf, 0.5),
        (calibrated_nexus("data_"), 0.5),
        (calibrated_nexus(""), 0.5),
    ],
)
def test_a_calibration_makes_intensities(write, scale):
    path = write()
    np.testing.assert_array_equal(io.load(path), FRAMES[0], strict=True)
    for source in (path, [path]):
        np.testing.assert_array_equal(
            np.squeeze(io.load_intensity(source)), (FRAMES[0] - 20.0) * scale
        )


def test_count_cutoffs_mask():
    contents = "# Count_cutoff 200 counts\n# Detector_distance 150 mm\n"
    header = {
        "_array_data.header_convention": "PILATUS_1.2",
        "_array_data.header_contents": contents,
    }
    CbfImage(data=FRAMES[0].astype("i4"), header=header).write("a.cbf")
    eiger = field("detectorSpecific/countrate_correction_count_cutoff", 200)()
    np.testing.assert_array_equal(io.load("a.cbf").mask, FRAMES[0] > 200)
    np.testing.assert_array_equal(io.load(eiger).mask, FRAMES > 200)
    assert io.load_metadata("a.cbf").distance == pytest.approx(0.15)


def test_an_edfs_errors_are_no_frames_and_its_offset_moves_the_centre():
    place = {"Center_1": 110.5, "Center_2": 20.5, "Offset_1": 100}
    image = EdfImage(FRAMES[0], {"EDF_DataBlockID": "1.Image.Psd", **place})
    image.append_frame(data=FRAMES[1], header={"EDF_DataBlockID": "1.Image.Error"})
    image.write("a.edf")
    values, said, stated = opened("a.edf")
    np.testing.assert_array_equal(values, FRAMES[0])
    assert "errors" in said
    assert stated.center == (20, 10)


@pytest.mark.parametrize(
    ("stored", "center", "words"),
    [
        ([20.5, 9.5, 0.5], (9, 20), "as CXI defines"),
        ([20, 9.25], (8.75, 19.5), "as CXI defines"),
        ([20, 9, 0], (9, 20), "index"),
    ],
)
def test_cxis_centre(stored, center, words):
    with h5py.File("a.cxi", "w") as file:
        file["entry_1/data_1/data"], file["entry_1/data_1/image_center"] = FRAMES, stored
    _, said, stated = opened("a.cxi")
    assert stated.center == center
    assert words in said


def test_the_older_mark_of_a_signal():
    with h5py.File("a.h5", "w") as file:
        file["scan/errors"], file["scan/counts"] = FRAMES // 2, FRAMES
        file["scan/counts"].attrs["signal"] = "1"
    np.testing.assert_array_equal(io.load("a.h5"), FRAMES)


@pytest.mark.parametrize(
    ("pattern", "frames"), [("*", [0, 1, 2]), ("[12]", [1, 2]), ("1", [0, 1, 2])]
)
def test_each_frame_of_an_ome_set_is_read_once(pattern, frames):
    name = "urn:uuid:00000000-0000-0000-0000-00000000000{}".format
    places = "".join(
        f'<TiffData FirstT="{t}" PlaneCount="1"><UUID FileName="t{t}.ome.tif">'
        f"{name(t)}</UUID></TiffData>"
        for t in range(3)
    )
    sizes = (
        'SizeX="44" SizeY="36" SizeT="3" SizeC="1" SizeZ="1" Type="uint8" DimensionOrder="XYTCZ"'
    )
    for t in range(3):
        text = f'<OME UUID="{name(t)}"><Image><Pixels {sizes}>{places}</Pixels></Image></OME>'
        tifffile.imwrite(f"t{t}.ome.tif", FRAMES[t], description=text, metadata=None)
    np.testing.assert_array_equal(io.load(f"t{pattern}.ome.tif"), FRAMES[frames])


def four_bit_mrc():
    with mrcfile.new("a.mrc", FRAMES.astype("i1")) as file:
        file.header.mode = 101
    return "a.mrc"


def printers_tiff():
    Image.fromarray(COLOURED[0]).convert("CMYK").save("a.tif")
    return "a.tif"


@pytest.mark.parametrize("write", [four_bit_mrc, printers_tiff])
def test_a_sound_file_is_unsupported_and_not_damaged(write):
    with pytest.raises(io.FormatError, match="unsupported: its") as caught:
        io.load(write())
    assert "damaged" not in str(caught.value)
