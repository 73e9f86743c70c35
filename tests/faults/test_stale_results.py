"""A cache entry, checkpoint or study folder serves only the very same computation; a full disk loses nothing."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.distributions.transforms import AffineTransform

import mmjax as mm

ROOT = Path(__file__).parents[2]
CATS = ROOT / "examples" / "cats.csv"
# The slope of a prior at 0, which for a normal of sd 1 is its centre.
SLOPE = """
import numpy as np, numpyro.distributions as dist
from mmjax.runtime.compilation import compile_for
from mmjax.parameters.blocks import Free, Parameters
from mmjax.parameters.priors import portable
from mmjax.results.checks.priors import _at_positions

def slope(prior):
    arguments = Parameters(("x",), (Free(1, portable(prior)),), np.ones(1)), np.zeros((1, 1))
    print(compile_for(_at_positions, *arguments)(*arguments)[1].item())
"""
OWN = """
class Own(dist.Distribution):
    support = dist.constraints.real
    def log_prob(self, x):
        return -0.5 * (x - CENTRE) ** 2
"""


def python(script, folder, *arguments, check=True):
    environment = os.environ | {"MMJAX_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, env=environment, cwd=folder, text=True, capture_output=True, check=check)


def test_an_edited_prior_is_compiled_again(tmp_path):
    script = SLOPE + OWN + "for CENTRE in {}: slope(Own())"
    assert [python(script.format(x), tmp_path).stdout.split() for x in ([-3], [3, 5])] == [
        ["-3.0"],
        ["3.0", "5.0"],
    ]


def test_so_is_a_function_for_cells_that_follows_a_variable():
    share, data = [1.0], mm.read_sites([[9, 4], [7, 2]], protocol="custom")
    model = mm.Sites(cells=lambda p: share[0] * p / 2, fixed={"p": 0.5})
    whole = mm.fit(model, data, method="mle").summary().loc["abundance", "estimate"]
    share[0] = 0.5
    assert mm.fit(model, data, method="mle").summary().loc["abundance", "estimate"] == pytest.approx(
        2 * whole
    )


def test_an_upgrade_under_a_live_process_leaves_nothing_in_the_cache(tmp_path):
    shutil.copytree(
        Path(mm.__file__).parent, tmp_path / "mmjax", ignore=shutil.ignore_patterns("__pycache__")
    )
    upgrade = """
from pathlib import Path
file = Path("mmjax/parameters/blocks.py")
file.write_text(file.read_text().replace("log_prior = prior.log_prob", "log_prior = 2 * prior.log_prob"))
"""
    call = "slope(dist.Normal(3.0, 1.0))"
    assert python(SLOPE + upgrade + call, tmp_path).stdout == "3.0\n" and not list(tmp_path.glob("cache/*"))
    assert python(SLOPE + call, tmp_path).stdout == "6.0\n" and len(list(tmp_path.glob("cache/*"))) == 1


def test_a_damaged_entry_is_compiled_again(tmp_path):
    script = SLOPE + "slope(dist.Normal(3.0, 1.0))"
    python(script, tmp_path)
    (entry,) = tmp_path.glob("cache/*")
    whole = entry.read_bytes()
    code = whole.index(b"\x7fELF") + 128 if b"\x7fELF" in whole else len(whole) // 2
    entry.write_bytes(damaged := whole[:code] + b"\xff" * 64 + whole[code + 64 :])
    assert python(script, tmp_path).stdout == "3.0\n" and entry.read_bytes() != damaged


def own(centre):
    names = {"dist": dist, "CENTRE": centre}
    exec(OWN, names)
    return names["Own"]()


def mixture(centre):
    return dist.MixtureSameFamily(
        dist.Categorical(np.array([0.5, 0.5])), dist.Normal(np.array([centre, 0.0]), 1.0)
    )


PRIORS = {
    "expanded": lambda centre: dist.Normal(centre, 0.05).expand([1]),
    "transformed": lambda centre: dist.TransformedDistribution(
        dist.Normal(0, 0.05), AffineTransform(centre, 1.0)
    ),
    "mixture": mixture,
    "own": own,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", PRIORS)
def test_a_checkpoint_knows_its_priors(kind, tmp_path):
    def model(centre, concentration=1.0):
        return mm.Closed(
            priors={"beta_p": PRIORS[kind](centre), "delta": dist.Dirichlet(np.full(3, concentration))}
        )

    options = {"seed": 1, "draws": 20, "checkpoint": tmp_path / "run.nc"}
    first, again = (mm.fit(model(-3.0), CATS, **options) for _ in range(2))
    assert again.seconds["sampling"] == first.seconds["sampling"]
    for other in (model(3.0), model(-3.0, 2.0), mm.Closed()):
        with pytest.raises(mm.InputError, match="differs in its model"):
            mm.fit(other, CATS, **options)
    if kind != "mixture":  # which a file holds by itself
        with pytest.raises(mm.InputError, match="other priors or code"):
            mm.load(tmp_path / "run.nc", model=model(3.0))


def test_code_that_cannot_be_told_is_not_taken_to_be_the_same(tmp_path):
    def cells(p):
        return (
            p / 2 * jax.pure_callback(lambda: np.ones((), np.float32), jax.ShapeDtypeStruct((), np.float32))
        )

    model, data = mm.Sites(cells=cells), mm.read_sites([[9, 4], [7, 2]], protocol="custom")
    mm.fit(model, data, seed=1, draws=20, checkpoint=tmp_path / "run.nc")
    with pytest.raises(mm.InputError, match="cannot be told"):
        mm.fit(model, data, seed=1, draws=20, checkpoint=tmp_path / "run.nc")
    assert mm.load(tmp_path / "run.nc", model=model).seed == 1


def flood(*years):
    return mm.CJS(
        phi="~flood", design={"phi": pd.DataFrame({"time": [1, 2, 3], "flood": np.isin([1, 2, 3], years)})}
    )


def rarely(value):
    return lambda rng: value if rng.random() < 0.3 else 0.5


VALUES = {"N": 40, "phi": 0.8, "p": 0.5}
CHANGES = {
    "fixed": ({"models": [mm.CJS(fixed={"p[3]": x})]} for x in (0.1, 0.9)),
    "design": ({"models": [flood(x)]} for x in (1, 2)),
    "mixture": ({"models": [mm.CJS(priors={"beta_p": mixture(x)})]} for x in (-3.0, 3.0)),
    "own": ({"models": [mm.CJS(priors={"beta_p": own(x)})]} for x in (-3.0, 3.0)),
    "option": ({"models": [mm.CJS(phi="~Age", initial_age=x)]} for x in (0.0, 1.0)),
    "covariate": ({"models": [mm.CJS(p="~x")], "occasion_covariates": {"x": [0, 1, x, 0]}} for x in (1, 2)),
    "value": ({"values": VALUES | {"p": x}} for x in (0.5, 0.5000001)),
    "function": ({"values": VALUES | {"p": rarely(x)}} for x in (0.2, 0.8)),
}


@pytest.mark.parametrize(("first", "second"), [tuple(pair) for pair in CHANGES.values()], ids=CHANGES)
def test_a_study_folder_knows_its_study(first, second, tmp_path):
    def study(change):
        options = {
            "values": VALUES,
            "occasions": 4,
            "datasets": 12,
            "method": "mle",
            "seed": 1,
            "out": tmp_path,
        }
        return mm.study(mm.CJS(), **options | change)

    done = study(first)
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob("chunk-*")}
    pd.testing.assert_frame_equal(study(first).estimates(), done.estimates())
    with pytest.raises(mm.InputError, match="another seed, model"):
        study(second)
    assert stamps == {path: path.stat().st_mtime_ns for path in tmp_path.glob("chunk-*")}


def test_a_folder_from_another_release_opens_but_is_not_added_to(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "saved" / "format-1" / "study", tmp_path / "study")
    with pytest.raises(mm.InputError, match="from mmjax 0.1.0.*still opens"):
        mm.study(mm.Closed(), {"N": 40, "p": 0.3}, occasions=5, datasets=4, seed=1, out=folder)
    assert mm.load(folder).converged


def full_at(size):
    return f"import resource, sys, mmjax as mm; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))\n"


def test_a_full_disk_gives_an_error_and_the_result_and_no_litter(tmp_path):
    (tmp_path / "fit.nc").write_text("the file before")
    options = ["fit", "closed", CATS, "--seed", 1, "--json", "--out", "fit.nc", "--overwrite"]
    done = python(full_at(20_000) + "import mmjax.__main__", tmp_path, *options, check=False)
    assert done.returncode == 2 and json.loads(done.stdout)["converged"]
    assert done.stderr.count("the run goes on") == 1 and "Error: Cannot write fit.nc" in done.stderr
    assert [path.name for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".program"] == [
        "fit.nc"
    ]
    assert (tmp_path / "fit.nc").read_text() == "the file before"


def test_nor_does_it_end_a_study(tmp_path):
    study = """
found = mm.study(mm.Closed(), {"N": 40, "p": 0.3}, occasions=5, datasets=20, method="mle", out="a")
print(len(found.outcomes()))
"""
    refused = python(full_at(10) + study, tmp_path, check=False)
    assert "InputError: Cannot write" in refused.stderr and not (tmp_path / "a").exists()
    done = python(full_at(1000) + study, tmp_path)
    assert done.stdout == "20\n" and "the study goes on" in done.stderr
    assert [path.name for path in (tmp_path / "a").iterdir()] == ["study.json"]
