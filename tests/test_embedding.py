"""The programs in examples/embedding, which tools/test builds against the installed package."""

import subprocess

import numpy as np
import pytest

from conftest import built
from fastphase import measure, retrieve_batch
from objects import gaussian, photon_counts


@pytest.fixture
def programs():
    return built("embedding")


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
