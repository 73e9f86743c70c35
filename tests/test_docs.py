"""Every example in the README and the manual runs. Lines that start with "$ mmjax" are commands."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import mmjax as mm
from mmjax.cli.app import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG = ("density-tutorial.md", "spatial.md")
TWO_DESIGNS = {"spacing": [3.0], "traps": [9, 36], "cameras": [1]}  # all of them would take minutes
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name in LONG), id=page.name)
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        for command in re.findall(r"^\$ mmjax (.*)", text.replace("\\\n", " "), re.M):
            assert run(shlex.split(command)) == 0, command


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_the_design_study_runs_and_more_stations_are_more_precise(monkeypatch):
    monkeypatch.setattr("sys.argv", ["survey_design.py", "1"])
    study = mm.study
    monkeypatch.setattr(mm, "study", lambda *x, **options: study(*x, **options | {"scenarios": TWO_DESIGNS}))
    table = runpy.run_path(str(ROOT / "examples" / "survey_design.py"))["table"]
    assert table["width"].iloc[0] > table["width"].iloc[1] and not table["unconverged"].any()
