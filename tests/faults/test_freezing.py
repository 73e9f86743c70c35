"""Long histories, whose likely matchings differ by cycles."""

import numpy as np
import pandas as pd
import pytest

import mmjax as mm
from mmjax.results.verdict import has_converged
from mmjax.sampling.warmup import guide, leaps
from tests.exact_matches import long_histories, match_probabilities
from tests.support import FAULTS, Z, assert_mean

UNSEEN = 1e-3  # a matching this rare may not be drawn at all, and is what the exact sums neglect


def reference(name):
    table = pd.read_csv(FAULTS / f"{name}_matches.csv")
    left, right = (table[side].str[1:].astype(int) - 1 for side in ("left", "right"))
    exact = np.zeros((left.max() + 1, right.max() + 1))
    exact[left, right] = table["probability"]
    return exact


def errors_of(table, exact):
    return (table["probability"] - exact[table["left_row"] - 1, table["right_row"] - 1 - len(exact)]).abs()


def assert_matches(fit, exact):
    table = fit.matches()
    errors = errors_of(table, exact)
    assert fit.converged and errors.max() < 0.02 and (errors < Z * table["mcse"] + UNSEEN).all()


@pytest.mark.parametrize("name", ["sticky", "sticky24"])
def test_the_exact_sum_agrees_with_an_independent_one(name):
    codes = mm.read_histories(FAULTS / f"{name}.csv").codes
    assert np.abs(match_probabilities(codes) - reference(name)).max() < UNSEEN


@pytest.mark.parametrize(
    ("name", "options", "delta"),
    [
        ("sticky", {"seed": 1, "target_ess": 1000, "max_iterations": 30_000}, 0.1536),
        *(("sticky24", {"seed": seed}, 0.1528) for seed in (2, 3, 4)),
    ],
)
def test_no_chain_freezes(name, options, delta):
    fit = mm.fit(mm.Closed(), FAULTS / f"{name}.csv", **options)
    assert_matches(fit, reference(name))
    assert_mean(fit, "delta_1", delta, 5e-5)


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(x, marks=pytest.mark.slow) for x in range(3, 20))]
)
@pytest.mark.slow
def test_match_probabilities_are_exact_at_the_defaults(seed):
    codes = long_histories(seed)
    assert_matches(mm.fit(mm.Closed(), codes, seed=seed), match_probabilities(codes))


@pytest.mark.slow
def test_leaps_that_only_brought_frozen_chains_together_give_way_to_cycles():
    kernel = mm.fit(mm.Closed(), long_histories(6), seed=6)._run.kernel
    assert kernel.guided and kernel.leapt and not kernel.leaping


def test_leaps_do_not_replace_cycles_however_long_the_run(monkeypatch):
    monkeypatch.setattr(leaps, "worth_trying", lambda *_: True)
    kernel = mm.fit(mm.Closed(), long_histories(16), seed=16, draws=10)._run.kernel
    assert kernel.guided and not kernel.leapt


@pytest.mark.slow
def test_a_few_residents_do_not_cost_a_large_catalogue_its_leaps():
    crowd = mm.simulate(mm.Closed(), {"N": 400, "p": 0.2, "delta": 0.4}, occasions=10, seed=1).data.codes
    residents = np.array([[0, 0, *[1] * 8], [*[1] * 8, 0, 0]])
    fit = mm.fit(mm.Closed(), np.concatenate([crowd, residents, 2 * residents]), seed=1, target_ess=1000)
    assert fit.converged and fit._run.kernel.guided and fit._run.kernel.leaping


@pytest.mark.slow
def test_data_sets_that_are_fitted_together_get_cycles_too():
    sets = [long_histories(seed) for seed in (8, 30)]
    for fit, codes in zip(mm.fit_many(mm.Closed(), sets, seed=1, dtype="float32"), sets):
        assert_matches(fit, match_probabilities(codes))


def test_without_cycles_the_verdict_catches_a_frozen_chain(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.setattr(guide, "MOST_CELLS", 0)
        fit = mm.fit(mm.Closed(), FAULTS / "sticky.csv", seed=1, target_ess=1000, max_iterations=30_000)
    table = fit.matches()
    assert errors_of(table, reference("sticky")).max() > 0.1
    assert not fit.converged and not has_converged(fit._run)
    assert "disagree on the matching" in fit.warnings[0] and table["mcse"].max() > 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "delta"),
    [
        ("sticky", {}, 0.1536),
        ("sticky24", {}, 0.1528),
        ("sticky24", {"tuned_for": "gpu", "dtype": "float32"}, 0.1528),
    ],
)
def test_many_short_chains_do_not_freeze(name, options, delta):
    fit = mm.fit(mm.Closed(), FAULTS / f"{name}.csv", seed=1, chains=512, **options)
    assert fit._run.nested
    assert_matches(fit, reference(name))
    assert_mean(fit, "delta_1", delta, 5e-5)


@pytest.mark.parametrize("name", [pytest.param("sticky", marks=pytest.mark.slow), "sticky24"])
def test_without_cycles_many_short_chains_are_flagged_even_from_one_start(name, monkeypatch):
    """Every superchain then freezes in the same wrong shares, which nested R-hat cannot see."""
    monkeypatch.setattr(guide, "MOST_CELLS", 0)
    options = {"chains": 256, "target_ess": 400, "max_iterations": 1000, "init": {"links": 0}}
    fit = mm.fit(mm.Closed(), FAULTS / f"{name}.csv", seed=1, **options)
    assert errors_of(fit.matches(), reference(name)).max() > 0.1
    assert not fit.converged and not has_converged(fit._run) and "warm-up was cut short" in fit.warnings[0]


def test_a_run_with_cycles_goes_on_from_a_file_to_the_same_draws(tmp_path):
    fit = mm.fit(mm.Closed(), FAULTS / "sticky24.csv", seed=1, draws=50)
    fit.save(tmp_path / "fit.nc")
    a, b = (mm.extend(each, draws=50) for each in (fit, mm.load(tmp_path / "fit.nc")))
    assert b._run.kernel.guided and np.array_equal(a.draws["delta_1"], b.draws["delta_1"])


@pytest.mark.slow
def test_stated_errors_of_match_probabilities_match_the_spread_over_seeds():
    data = mm.simulate(mm.Closed(), {"N": 30, "p": 0.3, "delta": 0.35}, occasions=8, seed=1).data
    fits = [mm.fit(mm.Closed(), data, seed=seed, draws=200) for seed in range(100)]
    assert not any(fit._run.kernel.guided for fit in fits)
    pairs = pd.concat(fit.matches() for fit in fits).groupby(["left_row", "right_row"])
    common = pairs["probability"].mean() > 0.02
    ratio = (
        pairs["probability"].var()[common].sum() / pairs["mcse"].apply(lambda x: (x**2).mean())[common].sum()
    )
    assert 0.7 < ratio < 1.4  # the pairs move together, so its standard error is about 0.1
    averaged = mm.compare(fits[:2], seed=1).matches()
    assert 0 < averaged["mcse"].mean() < fits[0].matches()["mcse"].mean()


def test_only_an_impossible_pair_has_no_error():
    frame = pd.DataFrame({"id": [*"abxy"], "ch": ["110", "110", "220", "002"]})
    fit = mm.fit(mm.Closed(), mm.read_histories(frame, ruled_out=[("a", "x")]), seed=1, draws=100)
    table = fit.matches().set_index(["left", "right"])
    assert list(table.index[table["mcse"] == 0]) == [("a", "x")]
