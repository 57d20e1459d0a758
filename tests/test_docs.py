"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess

import pytest

import fastphase
from conftest import ROOT, built
from fastphase.cli import main

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text(), re.DOTALL)


def commands(page, language="sh"):
    return re.findall(r"(?:^|&& )fastphase (.*)", "".join(blocks(page, language)), re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python") or commands(p)])
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    source = "\n".join(blocks(page, "python"))
    exec(compile(source, page, "exec"), {})
    printed = capsys.readouterr().out
    assert all(shown in printed for shown in re.findall(r"print\(.*# (.*) \.\.\.", source))
    for line in commands(page):
        assert main(shlex.split(line, comments=True)) == 0, line
    if page.startswith("tutorial"):
        assert "status   noise_limited" in capsys.readouterr().out


@pytest.mark.parametrize("line", [line for page in PAGES for line in commands(page, "console")])
def test_commands_on_public_files(line, data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = shlex.split(line)
    (tmp_path / words[1]).symlink_to(*data.rglob(words[1]))
    assert main(words) == 0
    assert "status   noise_limited" in capsys.readouterr().out
    assert (tmp_path / words[-1]).exists()


@pytest.mark.parametrize(
    ("kind", "language", "source"), [("shared", "CXX", "a.cpp"), ("static", "C", "a.c")]
)
def test_the_cmake_and_cpp_examples(kind, language, source, tmp_path):
    [cmake], [program] = blocks("embedding.md", "cmake"), blocks("embedding.md", "cpp")
    (tmp_path / "a.cpp").write_text(program)
    (tmp_path / "a.c").write_text((ROOT / "examples/embedding/from_c.c").read_text())
    (tmp_path / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.21)\nproject(a {language})\n"
        f"add_executable(program {source})\n{cmake}"
    )
    prefix = f"-DCMAKE_PREFIX_PATH={built(f'installed/{kind}')}"
    for line in (["cmake", prefix, "."], ["cmake", "--build", "."], ["./program"]):
        assert subprocess.run(line, cwd=tmp_path).returncode == 0, line


def test_the_version_is_the_same_everywhere():
    assert f'version = "{fastphase.__version__}"' in (ROOT / "pyproject.toml").read_text()
    assert f"VERSION {fastphase.__version__} " in (ROOT / "CMakeLists.txt").read_text()
    assert f"version: {fastphase.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(
        r"\]\((?!https:)([^)# ]+)#?([^) ]*)\)", PAGES[page].read_text()
    ):
        path = PAGES[page].parent / target
        assert path.exists(), target
        if anchor:
            headings = path.read_text().lower().replace(".", "")
            assert f"# {anchor.replace('-', ' ')}" in headings, anchor
