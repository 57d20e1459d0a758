"""Programs that were written against a release still run. They come from the history in git."""

import re
import shlex
import subprocess

import pytest

from conftest import ROOT, built
from fastphase.cli import main

RELEASES = ("ec9269e", "8ad2fdf")


def git(*words):
    try:
        return subprocess.run(["git", *words], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy has no history")


@pytest.mark.parametrize("release", RELEASES)
def test_its_manual_runs(release, tmp_path, monkeypatch):
    names = git("ls-tree", "-r", "--name-only", release).decode().split()
    ran = 0
    for name in (name for name in names if name.endswith(".md")):
        page = git("show", f"{release}:{name}").decode()
        (folder := tmp_path / name.replace("/", "_")).mkdir()
        monkeypatch.chdir(folder)
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
        shell = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
        for line in re.findall(r"(?:^|&& )fastphase (.*)", shell, re.MULTILINE):
            assert main(shlex.split(line, comments=True)) == 0, (name, line)
            ran += 1
    assert ran >= 5


@pytest.mark.parametrize("release", RELEASES)
def test_its_c_and_cpp_examples_build_and_run(release, tmp_path):
    for name in git("ls-tree", "--name-only", f"{release}:examples/embedding").decode().split():
        (tmp_path / name).write_bytes(git("show", f"{release}:examples/embedding/{name}"))
    prefix = f"-DCMAKE_PREFIX_PATH={built('installed/shared')}"
    for line in (["cmake", prefix, "."], ["cmake", "--build", "."]):
        subprocess.run(line, cwd=tmp_path, check=True)
    assert "exact" in subprocess.check_output([tmp_path / "from_c"], text=True)


def test_each_soname_has_a_file_of_its_own():
    [link] = built("installed/shared").glob("lib*/libfastphase.so.?")
    assert link.resolve().name.startswith(link.name + ".")
