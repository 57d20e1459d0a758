import importlib.machinery
import importlib.util
import os
from pathlib import Path

import pytest

import fastphase
from fastphase import _devices

ROOT = Path(__file__).parents[1]


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run only what needs a real GPU")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--gpu"):
        items[:] = [item for item in items if item.get_closest_marker("gpu")]


def built_module(name):
    """A module from the CUDA build that tools/test makes. CI must have it."""
    folder = Path(os.environ.get("FASTPHASE_CUDA_BUILD", ROOT / "build" / "cuda")) / "cuda"
    path = folder / (name + importlib.machinery.EXTENSION_SUFFIXES[0])
    if not path.exists():
        if os.environ.get("FASTPHASE_REQUIRE_CUDA_BUILD"):
            pytest.fail(f"{path} was not built")
        pytest.skip(f"{name} is not built; tools/test builds it where nvcc is installed")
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
    monkeypatch.setattr(_devices, "cuda_module", lambda: emulated_module)
    machine = emulated_module.machine
    settings = {name: getattr(machine, name) for name in ("driver_version", "gpus", "free_bytes")}
    yield emulated_module
    for name, value in settings.items():
        setattr(machine, name, value)
    fastphase.clear_cache()


@pytest.fixture
def gpu():
    try:
        return str(_devices.Device.parse("cuda"))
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
