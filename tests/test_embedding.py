"""The installed library, and the programs of examples/embedding, which tools/test builds."""

import ctypes
import re
import subprocess
import sys

import numpy as np
import pytest

from conftest import ROOT, built
from fastphase import measure, reference, relative_error, retrieve_batch
from objects import beamstop, disc, gaussian, photon_counts


@pytest.fixture(params=["shared", "static", "subdirectory"])
def programs(request):
    return built(f"embedding/{request.param}")


@pytest.fixture
def shared_library():
    return next(built("installed/shared").glob("lib*/libfastphase.*"))


def test_cpp_gives_pythons_answer(programs):
    frames = [measure(gaussian((24, 30), 8, (i, 2 * i), seed=i)) for i in range(3)]
    frames += [0 * frames[0], photon_counts(frames[1], 1e5)[0]]
    stack = np.array(frames, float)
    done = subprocess.run(
        [programs / "stream", "24", "30"], input=stack.tobytes(), capture_output=True, check=True
    )
    expected = retrieve_batch(stack, (24, 30))
    statuses = [line.partition(":")[0] for line in done.stderr.decode().splitlines()]
    assert statuses == ["exact", "exact", "exact", "refused", "noise_limited"]
    # Two builds of FFTW round differently.
    for x, result in zip(
        np.frombuffer(done.stdout, complex).reshape(5, 24, 30), expected, strict=True
    ):
        limit = 1e-7 if result.status == "exact" else 1e-2 * result.error_estimate
        assert np.abs(x - result.x).max() <= 5 * limit * np.median(np.abs(result.x))


def test_c_gets_its_object_back(programs):
    output = subprocess.check_output([programs / "from_c"], text=True)
    assert "exact" in output
    assert "1.000000+2.000000i" in output


def test_a_foreign_caller_needs_only_numbers_and_pointers(shared_library):
    """As a column-major language would call it: the same memory, with every list reversed."""
    library = ctypes.CDLL(shared_library)
    support = disc(21, 10)[:, 2:]
    x = gaussian(support.shape, 8, (0, 8)) * support
    y = np.asfortranarray(np.fft.fftshift(measure(x)), np.float32)
    valid = np.asfortranarray(np.fft.fftshift(beamstop(y.shape, 1)))
    found = np.empty(x.shape, np.complex64, order="F")

    def call(name, *arguments):
        pointers = [a.ctypes if isinstance(a, np.ndarray) else a for a in arguments]
        assert getattr(library, f"fastphase_{name}")(*pointers) == 0

    plan, status = ctypes.c_void_p(), ctypes.c_double()
    y_shape, x_shape, spot = (np.array(a[::-1], np.int64) for a in (y.shape, x.shape, (0, 8)))
    mask, center = np.asfortranarray(support), y_shape / 2
    call("plan_create", 2, y_shape, x_shape, mask, center, 0, 1, ctypes.byref(plan))
    call("set_winding", plan, spot)
    call("set", plan, 0, ctypes.c_double(1e-5))
    call("retrieve_float", plan, np.where(valid, y, 0 * y), valid, None, found)
    call("get", plan, 0, ctypes.byref(status))
    library.fastphase_plan_destroy(plan)
    assert status.value == 0
    assert relative_error(found, x) < 1e-4


@pytest.mark.skipif(sys.platform != "linux", reason="reads ELF symbols")
def test_the_shared_library_exports_its_headers_and_no_more(shared_library):
    listing = subprocess.check_output(["nm", "-DCj", "--defined-only", shared_library], text=True)
    ours = set(re.findall(r"^fastphase(?:_|::)\w+", listing, re.MULTILINE))
    header = "".join(path.read_text() for path in (ROOT / "cpp/include/fastphase").glob("*.h"))
    names = ("Plan", "measure", "default_threads", "name", "hologram")
    cpp = {f"fastphase::{name}" for name in names}
    assert ours - {"fastphase::OutOfMemory"} == cpp | set(re.findall(r"(fastphase_\w+)\(", header))


def test_c_finds_a_centre_and_models_a_blur(shared_library):
    library = ctypes.CDLL(shared_library)
    x = np.abs(gaussian((10, 12), 8))
    y = np.ascontiguousarray(reference.blurred(reference.measure(x, (30, 36), (14.5, 20)), 0.6))
    found, center = np.empty(x.shape, complex), np.empty(2)
    plan, width = ctypes.c_void_p(), ctypes.c_double()
    y_shape, x_shape = np.array(y.shape), np.array(x.shape)
    find_center, fit_blur, result_blur = 16, 3, 11
    codes = [
        library.fastphase_plan_create(
            2, y_shape.ctypes, x_shape.ctypes, None, None, find_center, 1, ctypes.byref(plan)
        ),
        library.fastphase_set_blur(plan, fit_blur, ctypes.c_double(0)),
        library.fastphase_retrieve(plan, y.ctypes, None, None, found.ctypes),
        library.fastphase_get(plan, result_blur, ctypes.byref(width)),
        library.fastphase_get_center(plan, center.ctypes),
        library.fastphase_set_blur(plan, 4, ctypes.c_double(0)),
    ]
    library.fastphase_plan_destroy(plan)
    assert codes == [0, 0, 0, 0, 0, 1]
    assert (width.value, *center) == pytest.approx((0.6, 14.5, 20))
    assert relative_error(found, x) < 1e-6
