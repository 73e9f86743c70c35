"""An interrupted comparison goes on to the same result, and its checkpoint serves no other."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mmjax as mm
from mmjax.cli.app import run
from mmjax.inference import checkpoints
from mmjax.inference.comparison import keeping
from tests.studies.test_running import wait_for

CATS = Path(__file__).parents[3] / "examples" / "cats.csv"
FORMULAS = ["~1", "~c"]
COMMAND = ["compare", "closed", str(CATS), "--p", "~1", "--p", "~c", "--chains", "4", "--quiet", "--json"]


def compare(folder, data=CATS, p=FORMULAS, **options):
    options = {"seed": 1, "chains": 4, "draws": 100} | options
    return mm.compare(mm.Closed(), data, formulas={"p": p}, checkpoint=folder, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_same(found, expected):
    assert (found.seed, found.warnings) == (expected.seed, expected.warnings)
    for table in ("weights", "summary", "matches"):
        pd.testing.assert_frame_equal(getattr(found, table)(), getattr(expected, table)(), check_exact=True)
    for a, b in zip(found.fits, expected.fits, strict=True):
        np.testing.assert_array_equal(a.draws["N"], b.draws["N"])


@pytest.fixture(scope="module")
def unbroken():
    return compare(None)


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory):
    """The first model is finished, and the second is under way."""
    folder, save = tmp_path_factory.mktemp("interrupted"), checkpoints.save_fit

    def save_or_stop(path, state):
        second = state._run.stream == 1
        if state._run.stopped_by or (second and state._run.warmed):
            save(path, state)
            if second:
                wait_for((folder / "model-0001.nc").exists)
                raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints, "LEAST_GAP", 0)
        patch.setattr(checkpoints, "SHARE", np.inf)
        patch.setattr(checkpoints, "save_fit", save_or_stop)
        compare(folder)
    assert [mm.load(path).stopped_by for path in sorted(folder.glob("*.nc"))] == ["draws", "interruption"]
    return folder


@pytest.fixture
def folder(interrupted, tmp_path):
    return shutil.copytree(interrupted, tmp_path / "result.nc.checkpoint")


def test_an_interrupted_comparison_goes_on_to_the_same_result(unbroken, folder):
    before, spent = contents(folder), mm.load(folder / "model-0001.nc").seconds["sampling"]
    found = compare(folder, seed=None)
    assert_same(found, unbroken)
    assert found.fits[0].seconds["sampling"] == spent
    assert {name for name, x in contents(folder).items() if x != before[name]} == {"model-0002.nc"}


@pytest.mark.parametrize(
    ("change", "subject"),
    [
        ({"data": pd.read_csv(CATS, dtype=str)[:-1]}, "its data"),
        ({"p": FORMULAS[::-1]}, "its models"),
        ({"p": FORMULAS[:1]}, "its models"),
        ({"seed": 2}, "its seed or options"),
        ({"draws": 101}, "its seed or options"),
        ({"prior": [1, 2]}, "its seed or options"),
    ],
)
def test_another_comparison_is_refused(folder, change, subject):
    before = contents(folder)
    with pytest.raises(mm.InputError, match=f"differs in {subject}.*delete the folder"):
        compare(folder, **change)
    assert contents(folder) == before


def test_a_damaged_or_misplaced_file_is_named(folder):
    whole = (folder / "model-0002.nc").read_bytes()
    for content in (whole, whole[:1000]):
        (folder / "model-0001.nc").write_bytes(content)
        with pytest.raises(mm.InputError, match=r"model-0001\.nc is damaged.*Delete it"):
            compare(folder)


def test_what_cannot_be_a_checkpoint_is_refused(unbroken, folder, tmp_path):
    for call, message in [
        (lambda: compare(tmp_path), "not the checkpoint of a comparison"),
        (lambda: compare(folder / "model-0001.nc"), "is a file"),
        (lambda: compare(tmp_path / "no" / "such"), "missing or read-only"),
        (lambda: mm.compare([mm.Closed()], CATS, method="mle", checkpoint=folder), "takes no checkpoint"),
        (lambda: mm.compare(unbroken.fits, checkpoint=folder), "already fitted"),
        (lambda: mm.fit(mm.Closed(), CATS, checkpoint=folder), "is a folder"),
        (lambda: mm.load(folder), "Repeat that comparison"),
    ]:
        with pytest.raises(mm.InputError, match=message):
            call()
    assert list(tmp_path.iterdir()) == [folder]


def test_a_full_disk_costs_only_the_checkpoint(unbroken, tmp_path, monkeypatch):
    def fail(path, state):
        raise mm.InputError(f"Cannot write {path}.")

    monkeypatch.setattr(checkpoints, "save_fit", fail)
    with pytest.warns(mm.FitWarning) as caught:
        assert_same(compare(tmp_path), unbroken)
    assert sum("checkpoint was not saved" in str(each.message) for each in caught) == 1


def test_fits_may_be_saved_and_loaded_in_threads(unbroken, tmp_path):
    def round_trip(at):
        unbroken.fits[at % 2].save(tmp_path / f"{at}.nc")
        return mm.load(tmp_path / f"{at}.nc")

    with ThreadPoolExecutor(4) as pool:
        for at, fit in enumerate(pool.map(round_trip, range(4))):
            np.testing.assert_array_equal(fit.draws["N"], unbroken.fits[at % 2].draws["N"])


def test_the_command_goes_on_and_removes_only_its_own_files(unbroken, folder, tmp_path):
    out = tmp_path / "result.nc"
    (folder / "notes.txt").write_text("mine")
    (folder / ".model-0002.nc.0123abcd.part").touch()
    assert run([*COMMAND, "--draws", "50", "--out", str(out)]) == 2
    assert run(["extend", str(folder / "model-0002.nc"), "--out", str(out)]) == 2
    assert run([*COMMAND, "--draws", "100", "--out", str(out)]) == 0
    assert_same(mm.load(out), unbroken)
    assert contents(folder) == {"notes.txt": b"mine"}


@pytest.mark.slow
def test_a_killed_command_goes_on(tmp_path):
    out, folder = tmp_path / "result.nc", tmp_path / "result.nc.checkpoint"
    command = [sys.executable, "-m", "mmjax", *COMMAND, "--draws", "4000", "--thin", "4", "--out", out]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: any(folder.glob("model-*.nc")))
        finally:
            process.kill()
    seed = json.loads((folder / keeping.MANIFEST).read_text())["seed"]
    assert not out.exists()
    subprocess.run(command, check=True)
    assert not folder.exists()
    assert_same(mm.load(out), compare(None, seed=seed, draws=4000, thin=4))
