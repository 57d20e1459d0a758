"""Stacks from disk: bounded memory, resuming, and Dask."""

import json
import os
import signal
import subprocess
import sys
import time

import dask.array
import h5py
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

from fastphase import distributed, io, measure, retrieve_batch
from fastphase.cli import main
from objects import gaussian

SHAPE = (64, 64)
FRAMES = np.array([measure(gaussian(SHAPE, 8, (i % 7, 9), seed=i)) for i in range(120)])
FRAMES[5] = 0
COMMAND = ["retrieve", "in.npy", "--stack", "--support", "64x64", "-o", "out.cxi", "--json"]
PROGRAM = [sys.executable, "-m", "fastphase"]


@pytest.fixture(scope="module")
def serial():
    return retrieve_batch(FRAMES, SHAPE, threads=1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", FRAMES)
    return tmp_path


def assert_same(results, expected):
    assert [(r.status, r.x.tobytes()) for r in results] == [
        (r.status, r.x.tobytes()) for r in expected
    ]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_run_resumes(folder, serial, capsys, how):
    journal = folder / "out.cxi.partial"
    with subprocess.Popen(
        [*PROGRAM, *COMMAND, "--threads", "1"], stdout=subprocess.DEVNULL
    ) as process:
        wait_for(lambda: journal.exists() and journal.stat().st_size > 10 * serial[0].x.nbytes)
        process.send_signal(how)
    assert process.returncode == (130 if how == signal.SIGINT else -how)
    assert not (folder / "out.cxi").exists()
    with journal.open("ab") as file:
        file.write(b"\x05half a record" * 9)

    assert main([*COMMAND, "--tol", "1e-5"]) == 2
    assert "other settings" in capsys.readouterr().err
    assert main(COMMAND) == 3
    summary = json.loads(capsys.readouterr().out)
    assert 9 <= summary["resumed"] < len(FRAMES)
    assert summary["failed_frames"] == [5]
    assert_same(io.load_result("out.cxi").results, serial)
    assert sorted(path.name for path in folder.iterdir()) == ["in.npy", "out.cxi"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("source", "target"), [("a.npy", "b.tif"), ("a.h5", "b.cxi"), ("a.tif", "b.npy")]
)
def test_ten_times_the_frames_take_the_same_memory(tmp_path, source, target):
    frame = measure(gaussian((128, 128), 1000))
    script = (
        "import sys, fastphase.cli as c; assert not c.main(sys.argv[1:]);"
        "print(open('/proc/self/status').read())"
    )

    def peak_megabytes(count):
        io.save_array(tmp_path / source, np.broadcast_to(frame, (count, 256, 256)), overwrite=True)
        line = [
            "retrieve",
            source,
            "--stack",
            "--support",
            "128x128",
            "-o",
            target,
            "--overwrite",
            "--threads",
            "2",
        ]
        text = subprocess.check_output(
            [sys.executable, "-c", script, *line], cwd=tmp_path, text=True
        )
        return int(text.partition("VmHWM:")[2].split()[0]) / 1024

    # The 270 further frames are 135 MB, and their objects 68 MB.
    assert peak_megabytes(300) - peak_megabytes(30) < 10


def test_the_files_own_mask_reaches_the_solver(folder, serial):
    with h5py.File("in.cxi", "w") as file:
        file["entry_1/data_1/data"] = FRAMES[:3] + 1e6 * np.eye(128) * (np.arange(128) < 4)
        file["entry_1/instrument_1/detector_1/mask"] = np.eye(128, dtype="u4") * (
            np.arange(128) < 4
        )
    assert (
        main(
            ["retrieve", "in.cxi", "--stack", "--support", "64x64", "-o", "out.npy", "--warm-start"]
        )
        == 0
    )
    np.testing.assert_allclose(np.load("out.npy"), [r.x for r in serial[:3]], atol=1e-5)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as cluster,
        Client(cluster, set_as_default=False) as connection,
    ):
        yield connection


def kill_a_busy_worker(client):
    def finished(dask_worker):
        return dask_worker.state.executed_count, os.getpid()

    client.wait_for_workers(2)
    address, (before, pid) = next(iter(client.run(finished).items()))
    wait_for(lambda: client.run(finished, workers=[address])[address][0] >= before + 4)
    os.kill(pid, signal.SIGKILL)


def test_a_dask_array_survives_a_killed_worker(folder, serial, client):
    frames = dask.array.from_array(io.open_stack("in.npy"), chunks=(2, 64, -1))
    future = client.compute(distributed.retrieve_stack(frames, SHAPE))
    kill_a_busy_worker(client)
    assert not future.done()
    assert_same(future.result(timeout=120), serial)

    def plans():
        import fastphase.distributed

        return len(fastphase.distributed._plans)

    assert max(client.run(plans).values()) == 1


def test_the_command_line_survives_a_killed_worker(folder, serial, client):
    line = [*PROGRAM, *COMMAND, "--scheduler", client.scheduler.address]
    client.wait_for_workers(2)
    with subprocess.Popen(line, stdout=subprocess.DEVNULL) as process:
        kill_a_busy_worker(client)
        assert process.poll() is None
    assert process.returncode == 3
    assert_same(io.load_result("out.cxi").results, serial)


def test_mistakes_are_reported_before_anything_is_computed():
    with pytest.raises(ValueError, match="too small"):
        distributed.retrieve_stack(dask.array.zeros((10**6, 8, 8)), (5, 5))
