import importlib.machinery
import importlib.util
import os
import signal
from pathlib import Path

import pytest

import fastphase
from fastphase._internal import devices

ROOT = Path(__file__).parents[1]

# A job in a shell's background inherits an ignored SIGINT, and would pass that on.
signal.signal(signal.SIGINT, signal.default_int_handler)


def built(name):
    """Something that tools/test builds. It may be missing, but not in CI."""
    path = Path(os.environ.get("FASTPHASE_BUILD", ROOT / "build")) / name
    if not path.exists():
        missing = pytest.fail if os.environ.get("FASTPHASE_REQUIRE_BUILDS") else pytest.skip
        missing(f"{name} is not built; see tools/test")
    return path


def built_module(name):
    path = built(f"cuda/cuda/{name}{importlib.machinery.EXTENSION_SUFFIXES[0]}")
    spec = importlib.util.spec_from_file_location(name, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def emulated_module():
    return built_module("_cuda_emulated")


@pytest.fixture(scope="session")
def nvcc_module():
    return built_module("_cuda")


@pytest.fixture
def emulator(emulated_module, monkeypatch):
    """Makes device="cuda" run the GPU's source on the CPU."""
    monkeypatch.setattr(devices, "cuda_module", lambda: emulated_module)
    machine = emulated_module.machine
    settings = {name: getattr(machine, name) for name in ("driver_version", "gpus", "free_bytes")}
    yield emulated_module
    for name, value in settings.items():
        setattr(machine, name, value)
    fastphase.clear_cache()


@pytest.fixture
def gpu():
    try:
        return str(devices.Device.parse("cuda"))
    except RuntimeError as error:
        pytest.skip(f"no GPU run: {error}")


@pytest.fixture(params=["cpu", "emulator", pytest.param("gpu", marks=pytest.mark.gpu)])
def device(request):
    if request.param == "cpu":
        return "cpu"
    request.getfixturevalue(request.param)
    return "cuda"


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data is not in ../shared/data")
    return folder
