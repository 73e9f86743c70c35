"""Terms such as (1|site): in each family's likelihood, and in what is sampled, predicted and simulated."""

import re
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats
from scipy.special import expit, logit

import mmjax as mm
from mmjax.formula.parse import parse
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws, values_at
from mmjax.models.problem import Binding
from mmjax.parameters.labels import as_levels, cell_table
from tests.support import Z, assert_mean, position_of

GROUPS = {"site": {"a": 0.3, "b": 0.3, "c": 0.4}}
SIDES = {"delta_1": 0.3, "delta_2": 0.3, "alpha": 0.5}


def recoveries(s, p, r):
    transition = jnp.array([[s, 1 - s, 0], [0, 0, 1], [0, 0, 1]])
    return jnp.array([1, 0, 0]), transition, jnp.array([[1 - p, p, 0], [1 - r, 0, r], [1, 0, 0]])


def ringing(s="~1", p="~1", r="~1"):
    rates = {"s": mm.Rate(s, at="survival"), "p": mm.Rate(p, at="recapture"), "r": mm.Rate(r, at="recapture")}
    return mm.Hidden(recoveries, ["alive", "just dead", "long dead"], rates, observations=["L", "D"])


@cache
def data_of(kind):
    if kind == "sites":
        plots = pd.DataFrame({"plot": list("abcdefghi"), "block": [3, 5, 8] * 3})
        values = {"abundance": 6, "p": 0.4, "phi": 0.7}
        return mm.simulate(mm.Sites(), values, occasions=3, primaries=2, sites=plots, seed=1).data
    if kind == "traps":
        values = {"N": 25, "lambda0": 0.4, "sigma": 80}
        return mm.simulate(
            mm.Spatial(), values, occasions=3, traps=4, spacing=100, groups=GROUPS, seed=1
        ).data
    model, values, survey = {
        "one mark": (mm.JS(), {"N": 60, "phi": 0.8, "p": 0.5, "pent": 0.15}, {}),
        "two marks": (mm.JS(), {"N": 30, "phi": 0.8, "p": 0.5, "pent": 0.15} | SIDES, {}),
        "states": (mm.MultiState(), {"n": 60, "phi": 0.8, "p": 0.5, "psi": 0.2}, {"states": 3}),
        "periods": (
            mm.Robust(),
            {"N": 60, "phi": 0.8, "p": 0.5, "gamma_leave": 0.2},
            {"intervals": [0, 1, 0, 1, 0]},
        ),
        "rings": (ringing(), {"n": 60, "s": 0.7, "p": 0.4, "r": 0.3}, {}),
    }[kind]
    occasions = 6 if kind == "periods" else 4
    return mm.simulate(model, values, occasions=occasions, groups=GROUPS, seed=1, **survey).data


def as_fixed(formula):
    return re.sub(r"\(1\|(.*?)\)", lambda found: re.sub(r"(\w+)", r"factor(\1)", found[1]), formula)


def same_position(random, position, fixed):
    """Where the model with fixed factors has the same linear predictors, which are worked out from the labels."""
    values = {name: x[0] for name, x in values_at(random.density, position[None]).items()}
    own = [each.name for each in fixed.layout.coordinates]
    found = np.zeros(len(own))
    for name in {name for name in own if name and not name.startswith("beta_")}:
        found[[x == name for x in own]] = position[[x.name == name for x in random.layout.coordinates]]
    for name, rate in random.rates.items():
        cells = np.nonzero(rate.design.grid.used)
        eta = rate.rows(*cells) @ values[f"beta_{name}"][: len(rate.design.columns)]
        for term in rate.random:
            table = cell_table(rate.design.grid, term.factors, *cells)
            levels = [term.levels.index(row) for row in zip(*(as_levels(table[x]) for x in term.factors))]
            eta = eta + values[term.sigma] * values[term.noise][levels]
        rows = fixed.rates[name].rows(*cells)
        beta = np.linalg.lstsq(rows, eta)[0]
        np.testing.assert_allclose(rows @ beta, eta, atol=1e-9)
        found[[own.index(f"beta_{name}[{label}]") for label in fixed.rates[name].design.columns]] = beta
    return found


def likelihood_and_record(density, position, right):
    values = density.parameters.unpack(position)[0]
    return density.log_likelihood(values, right), density.record(values, right, jax.random.key(0))


def assert_as_fixed(build, formulas, kind, binding=None):
    models = build(**formulas), build(**{name: as_fixed(text) for name, text in formulas.items()})
    problems = [bind(model, model._read(data_of(kind)), binding or Binding()) for model in models]
    position = problems[0].layout.start + 0.4 * position_of(problems[0], {})
    found = []
    for problem, at in zip(problems, (position, same_position(problems[0], position, problems[1]))):
        right = problem.matching and problem.matching.arrange(
            np.full((1, len(problem.matching.left_rows)), -1)
        )
        log_likelihood, record = at_draws(likelihood_and_record, problem.density, at[None], right)
        report = problem.report(record, np.random.default_rng(1))
        found.append(
            {"log L": log_likelihood} | {k: x for k, x in report.items() if not k.startswith("beta_")}
        )
    assert np.isfinite(found[0]["log L"]).all() and set(found[1]) <= set(found[0])
    for name, expected in found[1].items():
        np.testing.assert_allclose(
            found[0][name], expected, rtol=1e-5 if kind == "traps" else 1e-9, err_msg=name
        )


BOTH = "~(1|time) + (1|site)"
FAMILIES = {
    "closed": (mm.Closed, {"p": "~c + h + (1|time) + (1|site)"}, "two marks"),
    "cjs": (mm.CJS, {"phi": "~(1|age) + (1|cohort)", "p": "~(1|time:site)"}, "one mark"),
    "js": (mm.JS, dict.fromkeys(["phi", "p", "pent", "transients"], BOTH), "one mark"),
    "lbjs": (mm.LBJS, dict.fromkeys(["phi", "p", "f"], BOTH), "one mark"),
    "sites": (mm.Sites, {"abundance": "~(1|block)", "p": "~(1|interval)", "phi": "~(1|primary)"}, "sites"),
    "multistate": (mm.MultiState, {"phi": "~(1|site)", "psi": "~(1|state:to) + (1|time)"}, "states"),
    "robust": (mm.Robust, {"p": "~c + (1|primary)", "gamma_leave": BOTH}, "periods"),
    "hidden": (ringing, {"s": "~(1|site)", "r": "~(1|time)"}, "rings"),
    "spatial": (mm.Spatial, {"lambda0": "~(1|trap)", "sigma": "~h2 + (1|time)"}, "traps"),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_random_terms_act_as_fixed_factors_with_the_same_values(family):
    assert_as_fixed(*FAMILIES[family], Binding(in_set=family == "cjs", batched=family == "cjs"))


def test_the_time_effects_of_lbjs_keep_their_names_and_a_level_for_every_occasion():
    data = mm.simulate(
        mm.LBJS(), {"N": 30, "p": 0.5, "phi": 0.7, "f": 0.2}, occasions=4, unsurveyed=[3], seed=1
    ).data
    layout = bind(mm.LBJS(), data, Binding()).layout
    assert [x.name for x in layout.coordinates][5:11] == ["beta_p[Intercept]", *["noise_p"] * 4, "sigma_p"]
    assert layout.used_priors["sigma_p"].startswith("FoldedDistribution(StudentT")
    layout = bind(mm.CJS(p="~(1|time)"), data, Binding()).layout
    assert [x.name for x in layout.coordinates].count("noise_p[time]") == 2


def test_nested_terms_are_spelt_out():
    assert parse("~x + (1 | a/`b c`) + (1|`b c`:a)", "p").random == (("a",), ("a", "b c"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: mm.fit(mm.CJS(p="~(1|time)"), data, method="mle"), r"\(1\|time\) .* p needs MCMC"),
        (
            lambda data: mm.fit(mm.CJS(p="~(1|time)", priors={"sigma_p": dist.HalfNormal()}), data),
            r"sigma_p\[time\]",
        ),
        (
            lambda _: mm.simulate(mm.Closed("~(1|time)"), {"N": 9, "p": 0.5}, occasions=3),
            r"set sigma_p\[time\]",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(mm.InputError, match=message):
        call(data_of("one mark"))


def test_simulated_levels_have_the_spread_that_was_set():
    model, occasions = mm.Closed("~(1|time)", fixed={"sigma_p[time]": 0.7}), 60
    found = mm.simulate(model, {"N": 4000, "p": 0.4}, occasions=occasions, seed=1)
    p = np.array([found.truth[f"p[{time + 1}]"] for time in range(occasions)])
    assert found.truth["sigma_p[time]"] == 0.7 and found.truth["beta_p[Intercept]"] == pytest.approx(
        logit(0.4)
    )
    assert abs(np.mean((logit(p) - logit(0.4)) ** 2) / 0.7**2 - 1) < Z * np.sqrt(2 / occasions)
    assert (np.abs((found.true_histories > 0).mean(axis=0) - p) < Z * np.sqrt(p * (1 - p) / 4000)).all()


RELEASED, SURVIVED = 12, {10: 3, 20: 5, 30: 6, 40: 8, 50: 10}  # at each site


@pytest.fixture(scope="module")
def compared():
    """With two occasions and p = 1, the survivors at each site are binomial."""
    rows = [
        (ch, site) for site, alive in SURVIVED.items() for ch in ["11"] * alive + ["10"] * (RELEASED - alive)
    ]
    data = mm.read_histories(pd.DataFrame(rows, columns=["ch", "site"]))
    model = mm.CJS(link="logit", fixed={"p": 1})
    return mm.compare(model, data, formulas={"phi": ["~(1|site)", "~1"]}, seed=1)


@cache
def by_integration():
    """The posterior means of that model, and its weight against one with no site effect."""
    (z, weights), sigma = hermegauss(60), np.arange(0.01, 6, 0.02)[None, :]
    mean, weights = np.arange(-6, 6, 0.04)[:, None], weights / weights.sum()
    phi = expit(mean[..., None] + sigma[..., None] * z)
    sites = [phi**alive * (1 - phi) ** (RELEASED - alive) * weights for alive in SURVIVED.values()]
    prior = stats.norm.pdf(mean, scale=np.sqrt(3))
    joint = prior * 0.02 * stats.halfnorm.pdf(sigma) * np.prod([x.sum(axis=-1) for x in sites], axis=0)
    alive = sum(SURVIVED.values())
    plain = (prior * expit(mean) ** alive * expit(-mean) ** (RELEASED * len(SURVIVED) - alive)).sum()
    quantities = {
        "beta_phi[Intercept]": mean,
        "sigma_phi[site]": sigma,
        "phi[site=10]": (sites[0] * phi).sum(axis=-1) / sites[0].sum(axis=-1),
        "new": phi @ weights,
        "new squared": phi**2 @ weights,
    }
    means = {name: (joint * x).sum() / joint.sum() for name, x in quantities.items()}
    return means, joint.sum() / (joint.sum() + plain)


def test_the_posterior_and_the_model_weight_match_integration(compared):
    means, weight = by_integration()
    for name in ("beta_phi[Intercept]", "sigma_phi[site]", "phi[site=10]"):
        assert_mean(compared.fits[0], name, means[name])
    row = compared.weights().loc["phi(~(1|site)) p(~1)"]
    assert abs(row["weight"] - weight) < Z * row["mcse"] < 0.05


def test_a_level_that_was_not_seen_is_predicted_with_the_spread_between_levels(compared):
    fit, means = compared.fits[0], by_integration()[0]
    found = fit.predict("phi", {"site": [10, "elsewhere"]})
    error = Z * found["se"] / np.sqrt(min(fit.summary()["ess_bulk"].min(), 4000))
    assert list(found["new_level"]) == [False, True] and "new_level" not in fit.predict("phi")
    assert (np.abs(found["estimate"] - [means["phi[site=10]"], means["new"]]) < error).all()
    assert abs(found["se"][1] - np.sqrt(means["new squared"] - means["new"] ** 2)) < error[1]
    assert list(compared.predict("phi")["site"]) == list(SURVIVED)
