"""The likelihood, against the same model written out plainly."""

import math
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln

import mmjax as mm
from mmjax.families.spatial.hazard import log_odds
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from mmjax.runtime.compilation import compile_for
from mmjax.sampling.start import initial_state
from tests.families.spatial.oracle import FLANKS, ONE_MARK, Likelihood, small_study

slow = pytest.mark.slow


def some_values(problem, peak=-0.7):
    """A position, and what it means."""
    names = [each.name for each in problem.layout.coordinates]
    values = {name: 0.4 * math.sin(3 * at + 1) for at, name in enumerate(names) if name.startswith("beta")}
    values |= {name: peak for name in values if name.endswith("0[Intercept]")} | {
        "beta_sigma[Intercept]": -0.4
    }
    values |= {"linked": 0.3} if "linked" in names else {}
    shifts = {"h2_lambda0": 1.1, "h2_g0": 1.1, "h2_sigma": 0.5, "pmix": 0.3}
    values |= {name: x for name, x in shifts.items() if name in names}
    if "h2_sigma" in values and values.keys() & {"h2_lambda0", "h2_g0"}:
        values["h2_sigma"] = -0.5
    terms = [(rate.name, term) for rate in problem.rates.values() for term in rate.random]
    values |= {term.sigma: 0.3 + 0.1 * at for at, (_, term) in enumerate(terms)}
    position = np.zeros(len(names))
    for at, x in problem.layout.unconstrain(values).items():
        position[at] = x
    if "shares" in names:
        position[names.index("shares")], values["male"] = math.log(0.6 / 0.4), 0.4
    for rate, term in terms:
        places = np.flatnonzero(np.array(names) == term.noise)
        position[places] = np.cos(2.0 * places)
        effects = values.setdefault("effects", {}).setdefault(rate, {})
        effects[":".join(term.factors)] = dict(zip(term.levels, values[term.sigma] * position[places]))
    return position, values


def _both_ways(density, position, right):
    values = density.parameters.unpack(position)[0]
    return density.given(right)(values), density.log_likelihood(values, right)


def _at_matchings(density, position, rights):
    return jax.vmap(_both_ways, (None, None, 0))(density, position, rights)


def log_likelihoods(problem, position, right=None):
    function = _both_ways if right is None else _at_matchings
    return compile_for(function, problem.density, position, right, quick=True)(
        problem.density, position, right
    )


@pytest.mark.parametrize(
    "model",
    [
        mm.Spatial("~bait + rain + c + bk", "~sex + c", "~cover"),
        mm.Spatial(g0="~bk + sex", detector="multi", shape="exponential"),
        pytest.param(mm.Spatial("~rain", "~bait + rain", detector="multi"), marks=slow),
        pytest.param(mm.Spatial(g0="~rain + c", sigma="~bk"), marks=slow),
        pytest.param(mm.Spatial("~rain + bait", detector="count"), marks=slow),
        pytest.param(mm.Spatial(g0="~bk", detector="count", shape="exponential"), marks=slow),
        pytest.param(mm.Spatial("~sex + c", "~sex", conditional=True), marks=slow),
        mm.Spatial(g0="~bk + h2", sigma="~sex + h2", detector="multi", link="cloglog"),
        mm.Spatial("~rain + h2", "~sex", conditional=True),
    ],
    ids=lambda model: f"{model.detector} {' '.join(model.formulas.values())}",
)
@pytest.mark.parametrize("deaths", [True, pytest.param(False, marks=slow)])
def test_one_mark(model, deaths):
    more = {"multi": [], "proximity": ONE_MARK[:1] + [("A3", "a", 2, "", "M")]}.get(
        model.detector, ONE_MARK[:2] * 2
    )
    study = small_study(ONE_MARK + more, flanks=False)
    study.log["lost"] *= deaths
    if not model.conditional:
        study.log.loc[study.log["animal"] == "A4", "sex"] = None
    problem = bind(model, study.read(), Binding(bayesian=False))
    position, values = some_values(problem)
    if model.conditional:
        expected = Likelihood(study, model, values | {"male": 0.5}).conditional()
    else:
        expected = Likelihood(study, model, values).of() - math.lgamma(4 + 1)
    assert log_likelihoods(problem, position)[0] == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize(
    "model",
    [
        mm.Spatial("~(1|trap) + (1|time)", "~(1|bait) + h2", "~cover + (1|land)", detector="count"),
        mm.Spatial(g0="~c + (1|bait:time)", sigma="~(1|sex) + (1|time)", detector="multi", link="probit"),
    ],
    ids=["counts", "traps"],
)
def test_random_terms_in_every_formula(model):
    study = small_study(ONE_MARK, flanks=False)
    problem = bind(model, study.read(), Binding())
    position, values = some_values(problem)
    expected = Likelihood(study, model, values).of() - math.lgamma(4 + 1)
    assert log_likelihoods(problem, position)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "peak", "batched"),
    [
        (mm.Spatial("~side + rain", "~sex", "~cover"), -0.7, False),
        (mm.Spatial("~c + bk", "~sex"), -0.7, False),
        pytest.param(mm.Spatial(g0="~bait", sigma="~side", shape="exponential"), 1.0, False, marks=slow),
        pytest.param(mm.Spatial("~sex", detector="count"), 1.5, True, marks=slow),
        pytest.param(mm.Spatial("~bk", "~c", detector="count"), -3.0, True, marks=slow),
        (mm.Spatial("~h2 + (1|trap)", "~sex + h2", "~(1|land)"), -0.7, False),
        pytest.param(mm.Spatial(g0="~c + h2", link="probit"), -0.7, True, marks=slow),
    ],
    ids=lambda x: " ".join(x.formulas.values()) if isinstance(x, mm.Spatial) else str(x),
)
def test_two_flanks_at_every_matching(model, peak, batched):
    study = small_study(FLANKS)
    problem = bind(model, study.read(), Binding(batched=batched))
    position, values = some_values(problem, peak)
    oracle = Likelihood(study, model, values)
    partners = np.array(list(oracle.matchings()))
    # The sampler supplies Gamma(n).
    expected = np.array([oracle.of(each) for each in partners.tolist()]) - gammaln(
        8 - (partners >= 0).sum(axis=1)
    )
    possible = np.isfinite(expected)
    assert len(partners) == 34 and 10 < possible.sum() < 34
    for found in log_likelihoods(problem, position, problem.matching.arrange(partners)):
        assert found[possible] == pytest.approx(expected[possible], abs=2e-4)
        assert (found[~possible] < -1e20).all()


def test_sessions_multiply():
    model, first, second = mm.Spatial("~bait"), small_study(ONE_MARK, False), small_study(ONE_MARK[3:], False)
    a, b = first.read(), second.read()
    both = mm.read_detections(
        pd.concat([a.to_frame().assign(session="x"), b.to_frame().assign(session="y")]),
        a.traps,
        mask=a.mask,
        units="km",
    )
    problem = bind(replace(model, density="~session"), both, Binding(bayesian=False))
    position, values = some_values(problem)
    later = values | {
        "beta_density[Intercept]": values["beta_density[Intercept]"] + values["beta_density[sessiony]"]
    }
    expected = (
        Likelihood(first, model, values).of() + Likelihood(second, model, later).of() - math.log(24 * 6)
    )
    assert log_likelihoods(problem, position)[0] == pytest.approx(expected, abs=2e-6)


def test_the_log_odds_of_detection_and_their_slope_are_exact_at_any_hazard(x64):
    logs = np.concatenate([np.linspace(-60, 6, 500), np.log(2) + np.array([-1e-9, 1e-9])])
    hazard = np.exp(logs)
    for dtype, tolerance in ((np.float64, 1e-12), (np.float32, 3e-6)):
        value, slope = jax.jit(jax.vmap(jax.value_and_grad(log_odds)))(logs.astype(dtype))
        np.testing.assert_allclose(value, hazard + np.log(-np.expm1(-hazard)), rtol=tolerance, atol=tolerance)
        np.testing.assert_allclose(slope, hazard / -np.expm1(-hazard), rtol=tolerance)


@slow
@pytest.mark.parametrize(
    ("model", "peak", "cameras"),
    [
        (mm.Spatial(), 0.08, 1),
        (mm.Spatial("~c"), 0.08, 1),
        (mm.Spatial(detector="count"), 2.0, 1),
        (mm.Spatial(shape="exponential"), 0.4, None),
        (mm.Spatial(g0="~1", detector="multi"), 0.3, None),
    ],
    ids=["flanks", "response", "seen often", "exponential", "traps"],
)
def test_what_is_left_out_of_a_large_survey_is_negligible(model, peak, cameras):
    values = {"D": 25, model._peak: peak, "sigma": 35 if model.shape == "exponential" else 55}
    traps = 1024 if model.shape == "exponential" else 400  # its tail is the longer
    data = mm.simulate(
        model, values, occasions=6, traps=traps, spacing=100, cameras=cameras, cell_size=30, seed=1
    ).data
    near, whole = (bind(replace(model, max_sigma=x), data, Binding(bool(cameras))) for x in (None, 1e6))
    assert near.breadth < 0.5 * whole.breadth
    position, right = near.layout.start, None
    if cameras:  # the likeliest partners of each row, as far as they are free
        right = initial_state(near, 3, 0, {}, np.random.default_rng(0))[1][:1]
        xy = pd.DataFrame(data._survey.xy[data.trap]).groupby(data.animal).mean().to_numpy()
        gaps = np.linalg.norm(xy[near.matching.left_rows, None] - xy[near.matching.right_rows], axis=2)
        mutual = (gaps.argmin(axis=0)[gaps.argmin(axis=1)] == np.arange(len(gaps))) & (gaps.min(axis=1) < 120)
        right = np.vstack([right, near.matching.arrange(np.where(mutual, gaps.argmin(axis=1), -1)[None])])
    for found, expected in zip(
        log_likelihoods(near, position, right), log_likelihoods(whole, position, right)
    ):
        assert found == pytest.approx(expected, abs=0.02 if cameras else 2e-4)
