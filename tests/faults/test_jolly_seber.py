"""The standard errors of N by occasion, and the prior on N."""

import math

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.special import expit, gammaln

import mmjax as mm
from benchmarks import field
from mmjax.families.open.abundance import _alive, scatter_of_abundance
from mmjax.models.evaluation import records_at
from tests import oracle
from tests.support import FAULTS, Z, assert_mean


def test_standard_errors_include_who_is_alive():
    table = mm.fit(mm.JS(pent="~time"), FAULTS / "js_nt.csv", method="mle").summary()
    errors = table.loc[[f"N[{t}]" for t in range(1, 7)], "se"]
    assert errors.tolist() == pytest.approx([9.38, 5.71, 6.08, 5.67, 5.38, 7.74], abs=0.005)


def test_a_count_is_certain_only_if_detection_is_fixed_at_1():
    table = mm.fit(mm.JS("~time", "~time", "~time"), FAULTS / "js_nt.csv", method="mle").summary()
    assert table.loc[["N[1]", "N[6]"], "se"].isna().all() and (table.loc[["N[3]", "N[4]"], "se"] > 1).all()
    table = mm.fit(mm.JS(fixed={"p[6]": 1}), FAULTS / "js_nt.csv", method="mle").summary()
    assert table.loc["N[6]", "se"] == 0


def test_that_variance_is_that_of_the_draws_with_groups_and_losses():
    frame = pd.read_csv(FAULTS / "js_nt.csv", dtype=str)
    frame = frame.assign(sex=np.resize([*"FFM"], len(frame)), freq=np.resize([1] * 9 + [-1], len(frame)))
    fit = mm.fit(mm.JS(phi="~sex"), mm.read_histories(frame, intervals=[1, 2, 1, 1, 3]), method="mle")
    record, count = records_at(fit._problem.density, fit._optimum.position[None]), 40_000
    record["unseen"] = record["unseen"].round()
    many = {name: np.repeat(x, count, axis=0) for name, x in record.items()}
    drawn = _alive(many, many["unseen"], np.random.default_rng(1)).sum(axis=1).var(axis=0)
    exact = np.concatenate(list(scatter_of_abundance(fit.data, record).values()))
    assert drawn == pytest.approx(exact, rel=Z * math.sqrt(2 / count))


def exact_sizes(data):
    """The means of n and N under the prior 1/N, without and with the chance of being linked."""
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(40)
    phi, p, pent = (x.ravel() * math.sqrt(1.75) for x in np.meshgrid(*[nodes] * 3))
    prior = math.prod(x.ravel() for x in np.meshgrid(*[node_weights] * 3))
    rates = [1 + 0 * pent, *[np.exp(pent)] * 4], [expit(phi)] * 4, [expit(p)] * 5
    seen, chances, rows = 1 - oracle.with_arrival([0] * 5, *rates), {}, []
    for _, animals in oracle.matchings(data):
        patterns, n = [tuple(np.greater(history, 0)) for history, _ in animals], len(animals)
        chances |= {each: oracle.with_arrival(each, *rates) / seen for each in set(patterns) - set(chances)}
        codes = np.bincount(np.ravel([history for history, _ in animals]), minlength=4)[1:]
        weight = prior * math.prod(chances[each] for each in patterns)
        weight *= math.gamma(n) * np.exp(gammaln(codes + 1).sum() - gammaln(codes.sum() + 3))
        rows.append(
            (n, np.average(n / seen, weights=weight), weight.sum(), oracle.linking_factor(data, animals))
        )
    rows = np.array(rows)
    return [np.average(rows[:, :2], axis=0, weights=rows[:, 2] * factor) for factor in (1, rows[:, 3])]


@pytest.mark.slow
def test_n_has_the_prior_that_the_manual_states():
    data = mm.read_histories(FAULTS / "js_prior.csv")
    without, modelled = exact_sizes(data)
    assert abs(without[0] - 6.341) < Z * 0.004 and abs(without[1] - 7.635) < Z * 0.013
    for linking, sizes in ((False, without), (True, modelled)):
        fit = mm.fit(
            mm.JS(linking=linking, priors={"beta_pent": dist.Normal(0, math.sqrt(1.75))}),
            data,
            seed=1,
            target_ess=20_000,
        )
        assert_mean(fit, "n", sizes[0])
        assert_mean(fit, "N", sizes[1])


@pytest.mark.slow
def test_intervals_for_n_by_occasion_cover():
    assert 0.92 <= field.measure("turnover, js by mle", 300).loc["N", "coverage"] <= 0.98


def test_entry_is_not_predicted_at_a_covariate_that_its_occasion_lacks():
    rows = ["1101", "1010", "0110", "1000", "0101", "1100", "0011", "0001"]
    data = mm.read_histories(rows, occasion_covariates={"rain": [3, 1, 4, 1.5]})
    fit = mm.fit(mm.JS(pent="~rain"), data, method="mle")
    found = fit.predict("pent", {"time": [4], "rain": [1.5]})
    assert found["estimate"][0] == pytest.approx(fit.predict("pent")["estimate"].iloc[-1])
    with pytest.raises(mm.InputError, match="row 2: .* on that occasion, 1.5"):
        fit.predict("pent", {"time": [4, 4], "rain": [1.5, 20]})
