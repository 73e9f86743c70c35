"""Links, two classes, random terms and thinned detection, in the families that are closed or have hidden states."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, ndtr

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws, log_joint, values_at
from mmjax.models.problem import Binding
from mmjax.runtime.compilation import precision
from tests.families.states import oracle
from tests.families.states.test_hidden import recoveries
from tests.oracle import matching_weights
from tests.support import Z, every_history, largest_z, position_of, sample_matchings

INVERSE = {"logit": expit, "probit": ndtr, "cloglog": lambda eta: -np.expm1(-np.exp(eta))}
CLASSES = {"h2_p": 1.3, "pmix": 0.3}
_Z = np.linspace(-6, 6, 61)
EFFECTS = {  # the term, its values, and what it adds with what weights
    "": ("", {}, [(0.0, 1.0)]),
    "h": (" + h", {"sigma_p": 0.7}, list(zip(0.7 * _Z, np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()))),
    "h2": (" + h2", CLASSES, [(0.0, 0.7), (1.3, 0.3)]),
}
REACH = np.array([[0.6, 1.0, 1e-87, 0.3, 0.8], [0.9, 0.2, 0.5, 1.0, 0.4]])  # [sex, occasion]


def of_both_sexes(data):
    """Every row twice over."""
    frame = pd.concat([data.to_frame().drop(columns="id").assign(sex=sex) for sex in "FM"], ignore_index=True)
    options = {"states": list(data.states)} if data.states else {}
    return replace(mm.read_histories(frame, groups=["sex"], **options), intervals=data.intervals)


def evaluated(model, data, values, reach=None):
    """The probability of each row, its marks apart; and the record of the animals."""
    if reach is not None:
        sampled = data.surveyed & np.array([np.ones(data.occasions, bool), np.arange(data.occasions) > 0])
        data = replace(data, data_type="never", known=np.ones(len(data.ids), bool), sampled=sampled)
    problem = bind(model, data, Binding())

    def evaluate(density, position):
        values = density.parameters.unpack(position)[0]
        values |= {} if reach is None else {"log_reach": jnp.log(reach[:, : data.occasions])}
        with jax.numpy_rank_promotion("raise"):
            log_p = density.log_histories(density.tables(values), density.catalogue.whole)
            return jnp.exp(log_p), density.record(values, None, jax.random.key(0))

    with precision():
        found = jax.jit(evaluate)(problem.density, position_of(problem, values))
    found, record = jax.tree.map(np.asarray, found)
    return found[: len(data.ids)], record


def closed_chance(history, p, c):
    history = np.asarray(history) > 0
    chance = np.where(history.cumsum() > history, c, p)
    return np.where(history, chance, 1 - chance).prod()


@pytest.mark.parametrize(
    ("link", "terms", "effect", "thinned"),
    [
        ("logit", "", "", True),
        ("logit", " + Time + c", "h", True),
        ("logit", " + Time + c", "h2", False),
        ("probit", " + c", "h", False),
        ("probit", " + Time", "", False),
        ("cloglog", " + c", "h2", True),
    ],
)
def test_closed(link, terms, effect, thinned):
    data, (term, values, nodes) = every_history(5, "single"), EFFECTS[effect]
    data = mm.read_histories([f"{a}{b}{c}.{e}" for a, b, c, d, e in data.codes if not d])
    data, trend, again = of_both_sexes(data), 0.3 * ("Time" in terms), 0.8 * ("c" in terms)
    values = values | {"beta_p[Intercept]": -0.6, "beta_p[sexM]": 0.4}
    values |= {name: x for name, x in {"beta_p[Time]": trend, "beta_p[c]": again}.items() if x}
    model = mm.Closed(f"~sex{terms}{term}", link=link, time_unit=1)
    found, record = evaluated(model, data, values, REACH if thinned else None)
    for sex, own in enumerate(found.reshape(2, -1)):
        eta, kept = -0.6 + 0.4 * sex + trend * (np.arange(5) - 2), data.surveyed * REACH[sex] ** thinned
        rates = [(kept * INVERSE[link](eta + z), kept * INVERSE[link](eta + again + z), w) for z, w in nodes]
        histories = [np.zeros(5), *data.codes[: len(own)]]
        never, *expected = (sum(w * closed_chance(each, p, c) for p, c, w in rates) for each in histories)
        np.testing.assert_allclose(
            own, np.array(expected) / (1 - never), rtol=1e-5 if effect == "h" else 1e-9
        )
        assert own.sum() == pytest.approx(1, abs=1e-12)
        assert record["missed"][sex] == pytest.approx(len(own) * never / (1 - never), rel=1e-5)


def test_no_individual_effect_moves_a_fixed_end():
    model = mm.Closed("~h2", link="probit", fixed={"p[2]": 0})
    values = {"beta_p[Intercept]": -0.5, "h2_p": 35.0, "pmix": 0.3}
    found, p = evaluated(model, mm.read_histories(["100", "001", "101"]), values)[0], ndtr(-0.5)
    expected = np.array([0.7 * p * (1 - p)] * 2 + [0.7 * p * p + 0.3])
    np.testing.assert_allclose(found, expected / expected.sum())


@pytest.mark.parametrize(("link", "tabulated"), [("cloglog", True), ("probit", False)])
def test_robust(link, tabulated, monkeypatch):
    monkeypatch.setattr("mmjax.families.states.robust.assembly.MOST_BITS", 8 * tabulated)
    primary, inverse = np.array([0, 0, 1, 1, 1]), INVERSE[link]
    data = of_both_sexes(replace(every_history(5, "single"), intervals=np.array([0, 2.0, 0, 0])))
    values = {"beta_phi[Intercept]": 0.5, "h2_phi": 0.6, "beta_gamma_leave[Intercept]": -0.8, "pmix": 0.3}
    values |= {"beta_p[Intercept]": -0.3, "beta_p[c]": 0.7, "h2_p": -0.9}
    model = mm.Robust("~h2", "~c + h2", link=link, time_unit=1)
    found, record = evaluated(model, data, values, REACH)
    for sex, own in enumerate(found.reshape(2, -1)):
        codes, gamma, parts, seen = data.codes[: len(own)], inverse(-0.8), 0, 0
        for second, weight in enumerate([0.7, 0.3]):
            p, c = (inverse(x - 0.9 * second) * REACH[sex] for x in (-0.3, 0.4))
            phi = [inverse(0.5 + 0.6 * second) ** 2]
            paths = [oracle.robust(each, primary, phi, gamma, gamma, p, c) for each in codes]
            parts += weight * np.array([sum(each.values()) for each in paths])
            seen += weight * np.array([oracle.seen_in(t, primary, p) for t in (0, 1)])
        first = primary[codes.argmax(axis=1)]
        np.testing.assert_allclose(own, parts / seen[first], rtol=1e-9)
        np.testing.assert_allclose(np.bincount(first, own), 1)
        counts = np.array([codes[:, primary == t].any(axis=1).sum() for t in (0, 1)])
        np.testing.assert_allclose(record["missed"][:, sex], counts * (1 - seen) / seen)


def every_reading(states, occasions):
    rows = list(itertools.product(["0", *states], repeat=occasions))[1:]
    return mm.read_histories(["".join(each) for each in rows], states=list(states))


@pytest.mark.parametrize("renewal", [False, True])
def test_multistate(renewal, monkeypatch):
    plan = lambda self, chain: (self.definition.renewal if renewal else None, 1)  # noqa: E731
    monkeypatch.setattr("mmjax.histories.hidden.assembly.HiddenAssembly.plan", plan)
    data, inverse = of_both_sexes(every_reading("AB", 3)), INVERSE["cloglog"]
    values = {"beta_phi[Intercept]": 0.2, "h2_phi": 0.6, "beta_p[Intercept]": -0.6, "beta_p[stateB]": 0.5}
    values |= {"beta_psi[stateA:toB]": -0.5, "beta_psi[stateB:toA]": 0.7, "h2_p": -0.9, "pmix": 0.3}
    found = evaluated(mm.MultiState("~h2", "~state + h2", link="cloglog"), data, values, REACH)[0]
    psi = [expit([0.5, -0.5]), expit([0.7, -0.7])]
    for sex, own in enumerate(found.reshape(2, -1)):
        states, expected = data.state_codes[: len(own)], np.zeros(len(own))
        for (row, each), second in itertools.product(enumerate(states), (0, 1)):
            p = REACH[sex, :, None] * inverse(np.array([-0.6, -0.1]) - 0.9 * second)
            phi, readings = (
                np.full((2, 2), inverse(0.2 + 0.6 * second)),
                [[x - 1] * (x > 0) for x in each.tolist()],
            )
            paths = oracle.multistate(readings, phi, p, psi, [0.5, 0.5])
            expected[row] += [0.7, 0.3][second] * sum(paths.values())
        np.testing.assert_allclose(own, expected, rtol=1e-9, atol=1e-80)
        np.testing.assert_allclose(np.bincount((states > 0).argmax(axis=1), own), 1)


def test_every_kind_of_sighting_of_a_hidden_model_is_thinned():
    rates = {name: mm.Rate(link="cloglog", at="survival" if name == "s" else "recapture") for name in "spr"}
    model = mm.Hidden(recoveries, ["alive", "just dead", "long dead"], rates, observations=["L", "D"])
    data = mm.read_histories(["L00", "LL0", "L0L", "LLL", "LD0", "L0D", "LLD"], states=["L", "D"])
    etas = {"beta_s[Intercept]": 0.3, "beta_p[Intercept]": -0.5, "beta_r[Intercept]": -1.0}
    found, (s, p, r) = evaluated(model, data, etas, REACH[1:])[0], INVERSE["cloglog"](list(etas.values()))
    (p2, p3), (r2, r3) = p * REACH[1, 1:3], r * REACH[1, 1:3]
    last = np.array([1 - s * p3 - (1 - s) * r3, s * p3, (1 - s) * r3])
    (l00, l0l, l0d), (ll0, lll, lld) = s * (1 - p2) * last, s * p2 * last
    np.testing.assert_allclose(found, [l00 + (1 - s) * (1 - r2), ll0, l0l, lll, (1 - s) * r2, l0d, lld])
    assert found.sum() == pytest.approx(1)


def test_trap_dependence_follows_what_was_recorded():
    """An unknown sex and a term in age give each sex a profile for each first occasion."""
    table = {"ch": ["100", "110", "101", "111", "110", "011"], "sex": [*"MMMMF", None]}
    data, phi = mm.read_histories(table, groups=["sex"]), expit(1.0)
    values = {"beta_phi[Intercept]": 1.0, "beta_p[Intercept]": -0.4, "beta_p[td]": 0.9}
    found = evaluated(mm.CJS("~Age", "~td", link="logit"), data, values, REACH)[0][:4]
    second, (missed, seen) = expit(0.5) * REACH[1, 1], phi * expit([-0.4, 0.5]) * REACH[1, 2]
    expected = phi * np.array([second * (1 - seen), (1 - second) * missed, second * seen])
    np.testing.assert_allclose(found / found.sum(), [1 - expected.sum(), *expected])


@pytest.mark.slow
def test_matchings_with_two_classes_are_those_of_enumeration():
    data = mm.read_histories(["1010", "1100", "0110", "0020", "2200", "0202"])
    values = {"beta_p[Intercept]": -1.0, "beta_p[c]": 0.4, "delta_1": 0.3, "delta_2": 0.5} | CLASSES

    def chance(history):
        return sum(w * closed_chance(history, ndtr(z - 1), ndtr(z - 0.6)) for z, w in EFFECTS["h2"][2])

    def animal(history, rows):
        return chance(history) / (1 - chance([0] * 4)) * np.take([1, 0.3, 0.5, 0.2], history).prod()

    partners = sample_matchings(mm.Closed("~c + h2", link="probit"), data, values)
    assert largest_z(partners, matching_weights(data, animal, 0)) < Z


# The right side is not sampled on the first and third occasions, so there a detection is recorded with chance 0.5.
TWO_SIDES, KEPT = {"delta_1": 0.3, "delta_2": 0.5}, np.array([0.5, 1, 0.5, 1])
SURVEY = {"occasions": 4, "marks": ["left", "right"], "sampled": {"right": [2, 4]}, "seed": 1}
PATTERNS = np.array(list(itertools.product([0, 1], repeat=4)))


def assert_drawn_with(simulation, chances):
    """Those of PATTERNS."""
    counts, chances = (
        np.bincount((simulation.true_histories > 0) @ [8, 4, 2, 1], minlength=16),
        np.array(chances),
    )
    assert chances.sum() == pytest.approx(1)
    assert (
        np.abs(counts - counts.sum() * chances) <= Z * np.sqrt(counts.sum() * chances * (1 - chances))
    ).all()


def test_closed_simulations_respond_only_to_records():
    values = {"N": 40_000, "beta_p[Intercept]": -1.0, "beta_p[c]": 0.9} | CLASSES | TWO_SIDES
    rates = [(KEPT * ndtr(z - 1.0), KEPT * ndtr(z - 0.1), w) for z, w in EFFECTS["h2"][2]]
    chances = [sum(w * closed_chance(each, p, c) for p, c, w in rates) for each in PATTERNS]
    assert_drawn_with(mm.simulate(mm.Closed("~c + h2", link="probit"), values, **SURVEY), chances)


def test_a_simulated_animal_has_one_class_in_a_robust_design():
    values = (
        {"N": 40_000, "cohorts": [1, 0], "beta_phi[Intercept]": -0.8, "h2_phi": 2.0} | CLASSES | TWO_SIDES
    )
    model, primary = mm.Robust("~h2", "~c + h2", emigration="none", link="probit"), np.array([0, 0, 1, 1])
    found = mm.simulate(
        model, values | {"beta_p[Intercept]": -1, "beta_p[c]": 0.9}, intervals=[0, 1, 0], **SURVEY
    )
    chances = np.zeros(16)
    for at, (second, weight) in itertools.product(range(4, 16), enumerate([0.7, 0.3])):
        phi, p, c = ndtr(2.0 * second - 0.8), *(KEPT * ndtr(1.3 * second + x) for x in (-1.0, -0.1))
        chances[at] += weight * sum(oracle.robust(PATTERNS[at], primary, [phi], 0, 0, p, c).values())
    assert_drawn_with(found, chances / chances.sum())


def test_a_simulated_animal_has_one_class_in_a_chain():
    values = {"N": 40_000, "cohorts": [1, 0, 0, 0], "beta_phi[Intercept]": 0.0, "h2_phi": 1.5} | CLASSES
    found = mm.simulate(
        mm.MultiState("~h2", "~h2"),
        values | {"beta_p[Intercept]": -0.5, "delta": [0.3, 0.5]},
        states=1,
        **SURVEY,
    )
    chances = np.zeros(16)
    for at, (second, weight) in itertools.product(range(8, 16), enumerate([0.7, 0.3])):
        phi, p = np.full((3, 1), ndtr(1.5 * second)), KEPT[:, None] * ndtr(1.3 * second - 0.5)
        chances[at] += weight * sum(
            oracle.multistate([[0] * x for x in PATTERNS[at]], phi, p, [[1]], [1]).values()
        )
    assert_drawn_with(found, chances)


def test_random_terms_and_the_marks_are_not_called_confounded():
    values = {"n": 50, "phi": 0.7, "p": 0.5} | TWO_SIDES
    data = mm.simulate(mm.MultiState("~1", "~1"), values, states=1, **SURVEY).data
    problem = bind(mm.MultiState("~(1|time)", "~(1|time)", delta="~type + Time"), data, Binding())
    assert problem.review(np.zeros(0)) == []


@pytest.mark.parametrize("own_cells", [False, True])
def test_sites(own_cells):
    """Removals with an effort, by a sum over each site's abundance."""

    def removal(p):
        return p * jnp.cumprod(jnp.pad(1 - p[:, :-1], ((0, 0), (1, 0)), constant_values=1), axis=1)

    counts, effort = np.array([[5, 2, 1], [0, 0, 0], [3, 0, 2]]), np.array([1.0, 2.5, 0.5])
    table = pd.DataFrame({"site": list("abc")} | {f"pass{t + 1}": counts[:, t] for t in range(3)})
    data = mm.read_sites(table, protocol="removal", occasion_covariates=pd.DataFrame({"effort": effort}))
    options = {"mixture": "zero_inflated", "link": "cloglog", "cells": removal if own_cells else None}
    problem = bind(mm.Sites("~(1|site)", "~offset(log(effort)) + h2", **options), data, Binding())
    values = {"beta_abundance[Intercept]": 2.0, "beta_p[Intercept]": -1.2, "beta_p[offset(log(effort))]": 1}
    position = position_of(problem, values | CLASSES | {"beta_zero_inflation[Intercept]": -1.0})[None]
    drawn, empty = values_at(problem.density, position), INVERSE["cloglog"](-1.0)
    means = np.exp(2 + drawn["sigma_abundance[site]"][0] * drawn["noise_abundance[site]"][0])
    misses = [(1 - INVERSE["cloglog"](z - 1.2)) ** effort for z in (0, 1.3)]
    cells = sum(w * np.append(1 - q, 1) * np.cumprod([1, *q]) for w, q in zip([0.7, 0.3], misses))
    expected = 0.0
    for caught, mean in zip(counts, means):
        sizes = np.arange(max(caught.sum(), 1), 120)
        given = [stats.multinomial.pmf([*caught, size - caught.sum()], size, cells) for size in sizes]
        none = (empty + (1 - empty) * np.exp(-mean)) * (not caught.any())
        expected += np.log(none + (1 - empty) * stats.poisson.pmf(sizes, mean) @ given)
    assert at_draws(log_likelihood, problem.density, position)[0] == pytest.approx(expected)


def log_likelihood(density, position, right):
    return density.log_likelihood(density.parameters.unpack(position)[0], right)


@pytest.mark.parametrize("family", [mm.Closed, mm.Sites, mm.Robust])
def test_an_unknown_link_is_refused(family):
    with pytest.raises(mm.InputError, match="link.*cloglog"):
        family(link="clog")


def test_the_unit_of_effort_does_not_bear_on_the_posterior_and_none_is_refused():
    model, found = mm.Closed("~offset(log(hours))", link="cloglog"), []
    data = mm.read_histories(["110", "011", "100"], occasion_covariates={"hours": [1.0, 3.0, 2.0]})
    for unit in (1, 3600):
        problem = bind(model, replace(data, occasion_covariates=data.occasion_covariates * unit), Binding())
        found.append(at_draws(log_joint, problem.density, problem.layout.start + np.outer([0, -1], [1, 0])))
    np.testing.assert_allclose(*found)
    with pytest.raises(mm.InputError, match="occasion 1: .*effort of 0"):
        bind(model, replace(data, occasion_covariates=data.occasion_covariates - 1), Binding())
