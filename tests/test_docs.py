"""Every example in the README and the manual runs. Lines that start with "$ mmjax" are commands."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import mmjax as mm
from mmjax.cli.app import run
from mmjax.families.listing import FAMILIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONG = ("checking.md", "density-tutorial.md", "models.md", "spatial.md", "states.md", "studies.md")
TWO_DESIGNS = {"spacing": [3.0], "traps": [9, 36], "cameras": [1]}  # all of them would take minutes
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.S | re.M)
FENCED = re.compile(r"^```.*?^```", re.S | re.M)
CHOICES = dict(re.findall(r"`mmjax fit (\w+) (examples/.*?)`", (ROOT / "docs" / "choosing.md").read_text()))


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


def prose(page):
    return FENCED.sub("", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    file, _, anchor = link.partition("#")
    target = page.parent / file if file else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)]+)", prose(page))
    assert [link for link in links if not leads_somewhere(page, link)] == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", prose(ROOT / "README.md"), re.M)
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])


class Reached(Exception):
    """Stops a command where its fit would begin."""


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_has_a_command_to_try_that_reads_its_files_without_doubt(family, monkeypatch):
    def stop(model, data, **options):
        raise Reached(model.family, list(data.doubts))

    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(mm, "fit", stop)
    with pytest.raises(Reached) as reached:
        run(["fit", family, *shlex.split(CHOICES[family])])
    assert reached.value.args == (family, [])


@pytest.mark.slow
def test_the_design_study_runs_and_more_stations_are_more_precise(monkeypatch):
    monkeypatch.setattr("sys.argv", ["survey_design.py", "1"])
    study = mm.study
    monkeypatch.setattr(mm, "study", lambda *x, **options: study(*x, **options | {"scenarios": TWO_DESIGNS}))
    table = runpy.run_path(str(ROOT / "examples" / "survey_design.py"))["table"]
    assert table["width"].iloc[0] > table["width"].iloc[1] and not table["unconverged"].any()
