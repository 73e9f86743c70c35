from dataclasses import replace

import arviz as az
import jax
import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

import mmjax as mm
from mmjax.histories.marks import report_marks
from mmjax.histories.simulation.observation import draw_marks, observe
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from mmjax.results.verdict import judge
from mmjax.sampling import storage
from mmjax.sampling.drivers.single import STAGES, drive
from mmjax.sampling.run import start_run
from mmjax.sampling.settings import make_settings
from tests.support import assert_mean


def simulated(animals=30, occasions=8, p=0.25, seed=3):
    rng = np.random.default_rng(seed)
    return mm.read_histories(observe(draw_marks(rng, rng.random((animals, occasions)) < p, 0.4, 0.4, 0))[0])


def started(model=None, **options):
    return start_run(bind(model or mm.Closed(), simulated(), Binding()), make_settings(1, **options))


@pytest.fixture(scope="module")
def fit():
    return mm.fit(mm.Closed(), simulated(), seed=1)


def test_a_default_fit_runs_to_its_target(fit):
    table = fit.summary()
    assert fit.converged and fit.stopped_by == "target" and not fit.warnings
    assert table["ess_bulk"].min() >= 4000 and table["r_hat"].max() < 1.01
    np.testing.assert_allclose(fit.draws["p"], expit(fit.draws["beta_p[Intercept]"]))
    assert (fit.draws["N"] >= fit.draws["n"]).all()


def test_the_seed_decides_the_draws(fit):
    again, other = (mm.fit(mm.Closed(), simulated(), seed=seed, draws=50) for seed in (5, 6))
    assert np.array_equal(mm.fit(mm.Closed(), simulated(), seed=1).draws["N"], fit.draws["N"])
    assert not np.array_equal(again.draws["N"], other.draws["N"])


def test_the_number_of_cores_does_not_change_the_draws():
    runs = [started(chains=16, draws=20), started(chains=16, draws=20)]
    for run, threads in zip(runs, (2, 3)):
        drive(run, lambda run: None, dict.fromkeys(STAGES, 0.0), jax.local_devices()[:1] * threads)
    np.testing.assert_allclose(runs[0].kept.values(), runs[1].kept.values(), rtol=1e-5)


def test_chains_start_far_apart_unless_told_otherwise(x64):
    run = started()
    links = (run.problem.matching.partners(run.right) >= 0).sum(axis=1)
    assert links.min() == 0 and links.max() == min(simulated().left.sum(), simulated().right.sum())
    assert np.ptp(run.position[:, 0]) > 2
    run = started(init={"beta_p[Intercept]": -2, "delta_1": 0.5, "delta_2": 0.25, "links": 0})
    values = run.problem.density.parameters.unpack(run.position[5])[0]
    assert [values["beta_p"][0], *report_marks(values).values()] == pytest.approx([-2, 0.5, 0.25], rel=1e-5)
    assert (run.problem.matching.partners(run.right) < 0).all()


@pytest.mark.parametrize("options", [{"draws": 10}, {"max_iterations": 64}])
def test_a_short_run_says_so_loudly(options):
    with pytest.warns(mm.FitWarning, match="NOT CONVERGED"):
        fit = mm.fit(mm.Closed(), simulated(), seed=1, **options)
    assert not fit.converged and "NOT CONVERGED" in repr(fit)
    assert fit.stopped_by == ("draws" if "draws" in options else "cap")


def test_a_stray_chain_is_named(fit):
    store = replace(
        fit._run.kept.draws,
        _blocks={name: [fit._run.kept.draws[name].copy()] for name in ("values", "acceptance")},
    )
    store["values"][:, 2, 0] += 1000
    converged, warnings = judge(replace(fit._run, kept=replace(fit._run.kept, draws=store)), fit.summary())
    assert not converged and "Stray chain: chain 3 of 16 is far from the others in N" in warnings[0]


def test_memory_is_bounded_by_thinning(monkeypatch):
    monkeypatch.setattr(storage, "DRAW_BYTES", 16 * 6 * 8 * 300)
    fit = mm.fit(mm.Closed(), simulated(), seed=1, draws=2001)
    assert fit.draws["N"].shape == (16, 250) and fit._run.sampled == 2001
    assert any("To bound memory" in warning for warning in fit.warnings)


def test_two_occasions_of_unmatched_sides_draw_a_warning():
    fit = mm.fit(mm.Closed(), simulated(48, 2, 0.5), seed=1)
    assert fit.converged and any("repeat the prior" in text and "delta" in text for text in fit.warnings)


def test_a_coefficient_that_repeats_its_prior_is_named():
    data = mm.read_histories(simulated().codes, occasion_covariates={"rain": np.linspace(-1e-3, 1e-3, 8)})
    (warning,) = mm.fit(mm.Closed(p="~rain"), data, seed=1).warnings
    assert "almost nothing about beta_p[rain]:" in warning


def test_float32_gives_the_same_posterior(fit):
    single = mm.fit(mm.Closed(), simulated(), seed=2, dtype="float32")
    assert single._run.position.dtype == np.float32 and fit._run.position.dtype == np.float64
    for name, row in fit.summary().iterrows():
        assert_mean(single, name, row["mean"], row["mcse"])


@pytest.mark.parametrize(("mark", "data_type"), [(1, None), (1, "never"), (3, None)])
def test_data_with_nothing_to_match(mark, data_type):
    """One mark; one side empty; every row linked."""
    seen = simulated().codes[:20] > 0
    fit = mm.fit(mm.Closed(), mm.read_histories(seen * mark, data_type=data_type), seed=1)
    beta = np.linspace(-6, 2, 2000)
    p = expit(beta)
    p_star = 1 - (1 - p) ** 8
    weights = norm.pdf(beta, 0, 1.75**0.5) * p ** seen.sum() * (1 - p) ** (~seen).sum() / p_star**20
    assert fit.converged and (fit.draws["n"] == 20).all()
    assert ("delta_1" in fit.draws) == (fit.data.data_type != "single")
    assert_mean(fit, "N", np.average(20 / p_star, weights=weights))


def test_the_summary_agrees_with_arviz(fit):
    posterior, table = fit.to_arviz().posterior, fit.summary()
    beta = posterior["beta_p"].sel(beta_p_label="Intercept").values
    row = table.loc["beta_p[Intercept]"]
    assert "beta_p[Intercept]" in az.summary(fit.to_arviz()).index
    assert [row["ess_bulk"], row["mcse"]] == pytest.approx(
        [float(az.ess(beta)), np.ravel(az.mcse(beta))[0]], rel=1e-3
    )
    assert [row["lower"], row["upper"]] == pytest.approx(list(az.hdi(beta.ravel(), 0.95)))
    assert abs(row["mode"] - row["mean"]) < row["sd"] / 2
    assert table.loc["n", "mode"] == np.bincount(fit.draws["n"].astype(int).ravel()).argmax()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "chains must be a whole number"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"dtype": "float16"}, "dtype must be"),
        ({"tuned_for": "tpu"}, "tuned_for must be 'cpu' or 'gpu'"),
        ({"init": {"delta_1": 1.5}}, "delta_1 cannot be 1.5"),
        ({"init": {"sigma_p": 1}}, "no initial value named 'sigma_p'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit(mm.Closed(), simulated(), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("animals", "occasions"), [(40, 30), (300, 60)])
def test_chains_started_unlinked_and_linked_agree_on_long_informative_histories(animals, occasions):
    rng = np.random.default_rng(0)
    codes = observe(draw_marks(rng, rng.random((animals, occasions)) < 0.6, 0.2, 0.2, 0))[0]
    fit = mm.fit(mm.Closed(), codes, seed=1, chains=8, init={"links": [0] * 4 + [1] * 4}, target_ess=800)
    assert fit.converged
    assert (np.median(fit.draws["n"], axis=1) == animals).all()
