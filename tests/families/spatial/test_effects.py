"""What follows from two classes, random terms and links: totals, maps, checks and simulations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import records_at
from mmjax.models.problem import Binding
from tests.families.spatial.oracle import ONE_MARK, Likelihood, small_study
from tests.families.spatial.test_likelihood import log_likelihoods, some_values
from tests.support import Z, position_of

slow = pytest.mark.slow


def reported(problem, position):
    return {
        name: x[0] for name, x in problem.report(records_at(problem.density, position[None]), None).items()
    }


def test_totals_and_maps_take_in_both_classes_and_the_random_terms():
    study, model = small_study(ONE_MARK, flanks=False), mm.Spatial("~h2 + (1|trap)", "~sex + h2", "~(1|land)")
    problem = bind(model, study.read(), Binding())
    position, values = some_values(problem)
    oracle, found, space = Likelihood(study, model, values), reported(problem, position), problem.space
    assert found["N"] == pytest.approx(4 + oracle.missed, 1e-5) and found["pmix"] == pytest.approx(0.3)
    assert found["D"] == pytest.approx(oracle.mass.mean() / 0.25)
    assert found["D[sex=M]"] == pytest.approx(0.4 * found["D"])
    surface = space.surface()
    cells = surface.table.assign(D=surface.at(position[None], None)[0][surface.of_row, 0])
    assert study.mask.merge(cells)["D"].to_numpy() == pytest.approx(oracle.mass / 0.25)
    east = study.mask["x"] > 0
    assert space.region(study.mask[east]).at(position[None], None)[0] == pytest.approx(
        oracle.mass[east].sum()
    )
    with pytest.raises(mm.InputError, match="land has no level 'ice'"):
        space.region(study.mask.assign(land="ice"))
    centres, realised = space.centres(position[None], None)
    chances = [softmax(logsumexp(oracle.by_cell(animal), axis=0)) for animal in centres["animal"]]
    assert centres[["x", "y"]].to_numpy() == pytest.approx(
        chances @ study.mask[["x", "y"]].to_numpy(), abs=1e-4
    )
    assert realised.sum() * 0.25 == pytest.approx(found["N"], 1e-5)


def test_a_conditional_density_divides_by_the_mean_area_of_the_classes():
    study, model = small_study(ONE_MARK, flanks=False), mm.Spatial("~h2", "~sex + h2", conditional=True)
    problem = bind(model, study.read(), Binding(bayesian=False))
    position, values = some_values(problem)
    areas = Likelihood(study, model, values | {"male": 0.5}).areas
    assert reported(problem, position)["D"] == pytest.approx(2 / areas["F"] + 2 / areas["M"])


@slow
def test_distant_stations_are_left_out_by_the_wider_class():
    """It is rare, and hardly moves the pooled estimate."""
    model, ratio = mm.Spatial(sigma="~h2"), 3.0
    shared = {"h2_sigma": np.log(ratio), "pmix": 0.01}
    line = pd.DataFrame({"x": np.arange(240) // 2 * 100, "y": np.arange(240) % 2 * 100})
    values = {"D": 60, "lambda0": 0.4, "sigma": 50} | shared
    data = mm.simulate(model, values, occasions=4, traps=line, buffer=500, cell_size=50, seed=1).data
    near, whole, narrow = (bind(replace(model, max_sigma=x), data, Binding(False)) for x in (None, 1e6, 80))
    assert near.breadth < 0.5 * whole.breadth
    betas = {"lambda0": 0.4, "sigma": 50, "density": 60}
    position = position_of(near, {f"beta_{name}[Intercept]": np.log(x) for name, x in betas.items()} | shared)
    assert log_likelihoods(near, position)[0] == pytest.approx(log_likelihoods(whole, position)[0], abs=2e-4)
    assert not near.review(position[None])
    (finding,) = narrow.review(position[None])
    assert finding.fatal and "sigma reaches 150 m" in finding.text
    # A posterior is judged by its upper tail, and not by its middle.
    alike = position_of(near, {"beta_sigma[Intercept]": np.log(50), "h2_sigma": 0.1})
    assert any(each.fatal for each in narrow.review(np.array([alike] * 4 + [position])))


@pytest.mark.parametrize(("shift", "warning"), [(0.1, None), (1.0, "seen with h2=2 would")])
def test_the_buffer_is_checked_for_each_class(shift, warning):
    model, values = mm.Spatial(sigma="~h2"), {"D": 100, "lambda0": 0.3, "sigma": 50}
    data = mm.simulate(mm.Spatial(), values, occasions=5, traps=16, spacing=100, buffer=220, seed=1).data
    problem = bind(model, data, Binding(bayesian=False))
    given = {"beta_lambda0[Intercept]": -1.2, "beta_sigma[Intercept]": np.log(50), "h2_sigma": shift}
    found = problem.review(position_of(problem, given)[None])
    assert [warning in each.text for each in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("formula", "more"),
    [("~h2", {"h2_sigma": np.log(3), "pmix": 0.2}), ("~(1|time)", {"sigma_sigma[time]": np.log(3) / 2})],
)
def test_a_simulation_s_mask_suits_the_largest_sigma(formula, more):
    values, survey = {"D": 10, "lambda0": 0.3}, {"occasions": 3, "traps": 4, "spacing": 100, "cell_size": 50}
    wide = mm.simulate(mm.Spatial(), values | {"sigma": 150}, **survey, seed=1).data
    varied = mm.simulate(mm.Spatial(sigma=formula), values | {"sigma": 50} | more, **survey, seed=1).data
    pd.testing.assert_frame_equal(varied.mask, wide.mask)


def test_simulated_counts_follow_the_random_effects():
    """All centres are at one point, so the counts of each station and occasion are Poisson."""
    model = mm.Spatial("~(1|trap)", "~(1|time)", detector="count")
    values = {"N": 3000, "lambda0": 0.2, "sigma": 90, "sigma_lambda0[trap]": 0.7, "sigma_sigma[time]": 0.3}
    mask = pd.DataFrame({"x": [40, 40.01], "y": [70, 70]})
    found = mm.simulate(model, values, occasions=4, traps=6, spacing=100, mask=mask, cell_size=0.01, seed=1)
    traps, log = found.data.traps, found.data.to_frame()
    peak = np.array([found.truth[f"lambda0[trap={name}]"] for name in traps["trap"]])
    sigma = np.array([found.truth[f"sigma[{time}]"] for time in range(1, 5)])
    squares = ((traps[["x", "y"]] - [40, 70]) ** 2).sum(axis=1).to_numpy()
    expected = 3000 * peak[:, None] * np.exp(-squares[:, None] / 2 / sigma**2)
    observed = pd.crosstab(log["trap"], log["occasion"]).loc[traps["trap"]].to_numpy()
    assert np.log(peak).std() > 0.1 and np.log(sigma).std() > 0.05
    assert stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), expected.size) > 1e-3


@slow
def test_two_classes_recover_the_density_that_one_class_misses():
    model, values = (
        mm.Spatial("~h2"),
        {"D": 2500, "lambda0": 0.08, "sigma": 70, "h2_lambda0": 2.0, "pmix": 0.3},
    )
    data = mm.simulate(
        model, values, occasions=10, traps=9, spacing=100, buffer=250, cell_size=45, seed=1
    ).data
    mixed, plain = (mm.fit(each, data, method="mle") for each in (model, mm.Spatial()))
    assert mixed.converged and len(mixed._optimum.ends) > 1
    for name in ("D", "sigma", "h2_lambda0", "pmix"):
        assert abs(mixed.summary().loc[name, "estimate"] - values[name]) < Z * mixed.summary().loc[name, "se"]
    assert plain.summary().loc["D", "estimate"] + Z * plain.summary().loc["D", "se"] < values["D"]


def test_classes_in_another_order_are_not_taken_for_the_same():
    data = small_study(ONE_MARK, flanks=False).read()
    formulas = [("~1", "~1"), ("~1", "~h2"), ("~h2", "~h2")]
    plain, ranging, both = (bind(mm.Spatial(*each), data, Binding()).meanings for each in formulas)
    assert plain == ranging and {x for x in both if both[x] != ranging[x]} == {"sigma", "h2_sigma", "pmix"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": "cloglog"}, "lambda0 is a hazard.*Give g0 a formula"),
        ({"g0": "~1", "link": "log"}, "'log' is not a link"),
        ({"density": "~h2"}, "density in a spatial model cannot have the term 'h2'"),
        ({"density": "~(1|land)", "conditional": True}, "no formula for density"),
        ({"sigma": "~(1|trap)"}, "needs MCMC"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.fit(mm.Spatial(**options), small_study(ONE_MARK, flanks=False).read(), method="mle")
