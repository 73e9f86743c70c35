import math
from collections import Counter
from functools import cache

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import betaln, gammaln, ndtr

import mmjax as mm
from tests import oracle
from tests.support import Z, assert_mean

DATA = mm.read_histories(oracle.rows("1110", "1000", "1000", "0001", "2220", "0200", "0022", "1310"))
LINE = np.linspace(-6, 6, 49)


def log_dirichlet(counts):
    """The integral of the product of probabilities to these powers, under a uniform prior."""
    return gammaln(len(counts)) + gammaln(np.add(counts, 1)).sum() - gammaln(sum(counts) + len(counts))


def evidence(pattern, prior, delta, power, cohorts=False):
    """For each matching, its term of the marginal likelihood. `pattern` gives probabilities on a grid."""
    pattern, terms = cache(pattern), {}
    for partners, animals in oracle.matchings(DATA):
        codes, product = np.array([history for history, _ in animals]), prior / prior.sum()
        for seen in map(tuple, (codes > 0).tolist()):
            product = product * pattern(seen)
        left, right, both = ((codes == code).sum() for code in (1, 2, 3))
        log = log_dirichlet([left, right, both])
        if delta == "~1":
            log = betaln(left + right + 1, both + 1) - (left + right) * math.log(2)
        if cohorts:
            log += log_dirichlet(np.bincount((codes > 0).argmax(axis=1), minlength=4))
        terms[partners] = math.gamma(len(animals) + power) * product.sum() * math.exp(log)
    return terms


def closed_evidence(heterogeneous, delta):
    beta, sigma = np.meshgrid(LINE, (np.arange(40) + 0.5) / 7 if heterogeneous else [0.0])
    prior = stats.norm.pdf(beta, 0, 1.75**0.5) * stats.norm.pdf(sigma, 0, 1.2)
    return evidence(
        lambda seen: oracle.closed_history(seen, [beta] * 4, [beta] * 4, sigma, [1, 1]), prior, delta, 0
    )


def assert_weights(comparison, evidences, prior=1.0):
    expected = np.array([sum(terms.values()) for terms in evidences]) * prior
    table = comparison.weights()
    assert comparison.converged and table["mcse"].max() < 0.005
    assert (np.abs(table["weight"] - expected / expected.sum()) < Z * table["mcse"]).all()


@pytest.fixture(scope="module")
def closed():
    model = mm.Closed(priors={"sigma_p": dist.HalfNormal(1.2)})
    return mm.compare(model, DATA, formulas={"p": ["~1", "~h"], "delta": ["~1", "~type"]}, seed=1)


def test_closed_weights_match_enumeration_and_quadrature(closed):
    evidences = [closed_evidence(h, delta) for h in (False, True) for delta in ("~1", "~type")]
    assert_weights(closed, evidences)
    prior = np.array([1, 2, 3, 4])
    assert_weights(mm.compare(closed.fits, prior=prior, seed=2), evidences, prior)


@pytest.mark.slow
def test_cjs_weights_match_enumeration_and_quadrature():
    def cjs_evidence(slopes):
        a, b, c = np.meshgrid(LINE, slopes, LINE)
        phi, p = [ndtr(a + b * t) for t in (-1, 0, 1)], [ndtr(c)] * 4
        prior = np.exp(-(a**2 + b**2 + c**2) / 2)
        return evidence(
            lambda seen: oracle.lifetimes(seen, seen.index(True), phi, p), prior, "~type", 1, True
        )

    comparison = mm.compare(mm.CJS(), DATA, formulas={"phi": ["~1", "~Time"]}, seed=1)
    assert_weights(comparison, [cjs_evidence([0.0]), cjs_evidence(LINE)])


def test_the_same_fit_entered_twice_gets_equal_weights(closed):
    table = mm.compare([closed.fits[2]] * 2, seed=1).weights()
    assert (np.abs(table["weight"] - 0.5) < Z * table["mcse"]).all() and table["mcse"].max() < 0.005


@pytest.mark.slow
def test_stated_errors_match_the_spread_over_seeds():
    tables = [
        mm.compare(mm.Closed(), DATA, formulas={"p": ["~1", "~c"]}, seed=seed, draws=100).weights()
        for seed in range(20)
    ]
    weights, errors = (np.array([table[name].iloc[0] for table in tables]) for name in ("weight", "mcse"))
    statistic = ((weights - weights.mean()) ** 2).sum() / (errors**2).mean()
    assert 0.001 < stats.chi2.cdf(statistic, 19) < 0.999


def test_averages_and_term_weights_follow_from_the_weights(closed):
    weights = closed.weights()["weight"].to_numpy()
    terms = closed.term_weights().set_index("term")["weight"]
    assert [terms["h"], terms["type"]] == pytest.approx([weights[2:].sum(), weights[1::2].sum()])
    assert closed.bayes_factors().iloc[0, 3] == pytest.approx(weights[0] / weights[3])
    mean = weights @ [fit.draws["n"].mean() for fit in closed.fits]
    assert closed.summary().loc["n", "mean"] == pytest.approx(mean)
    assert abs(closed.draws["n"].mean() - mean) < Z * closed.draws["n"].std() / 100


def test_match_probabilities_match_enumeration(closed):
    terms, found = closed_evidence(False, "~type"), closed.fits[1].matches()
    exact = Counter()
    for partners, term in terms.items():
        for left, right in enumerate(partners):
            exact[left + 1, right + 5] += term / sum(terms.values())
    assert len(found) == 12 and found["probability"].is_monotonic_decreasing
    for row in found.itertuples():
        share = exact[int(row.left), int(row.right)]
        assert abs(row.probability - share) < Z * math.sqrt(share * (1 - share) / 4000)
    twins = found.pivot(index="left", columns="right", values="probability").loc[["2", "3"]]
    assert (twins.iloc[0] == twins.iloc[1]).all()


def test_fits_that_cannot_be_compared_are_refused(closed):
    other = mm.compare([mm.Closed()], DATA.codes[::-1], seed=1, draws=4).fits[0]
    with pytest.raises(mm.InputError, match="different data"):
        mm.compare([closed.fits[0], other])
    with pytest.raises(mm.InputError, match="different families"):
        mm.compare([mm.Closed(), mm.CJS()], DATA)
    with pytest.raises(mm.InputError, match="4 positive numbers"):
        mm.compare(closed.fits, prior=[1, 2])


@pytest.mark.slow
def test_unconverged_fits_and_poor_overlap_draw_warnings():
    with pytest.warns(mm.FitWarning, match="NOT CONVERGED"):
        assert not mm.compare(mm.Closed(), DATA, formulas={"p": ["~1", "~c"]}, seed=1, draws=8).converged
    # One model forces sides seen on one occasion apart, and the other forces them together.
    codes = np.repeat(oracle.rows("1110", "2220"), 4, axis=0)
    models = [
        mm.Closed(priors={"delta": dist.Dirichlet(np.array(x))}) for x in ([4e4, 4e4, 1.0], [1.0, 1.0, 4.0])
    ]
    with pytest.warns(mm.FitWarning, match="overlap too little"):
        assert not mm.compare(models, codes, seed=1, draws=1000, init={"links": 0}).converged


@pytest.mark.slow
def test_bobcat_bayes_factor(shared):
    comparison = mm.compare(
        mm.Closed(), shared / "data" / "bobcat.csv", formulas={"delta": ["~1", "~type"]}, seed=1
    )
    assert comparison.bayes_factors().iloc[0, 1] == pytest.approx(3.452, rel=0.03)


@pytest.mark.slow
def test_bobcat_weights(shared):
    plain = ["~c", "~1", "~h", "~c+h"]
    formulas = {"p": plain + [f"{text}+time" for text in plain], "delta": ["~1", "~type"]}
    comparison = mm.compare(mm.Closed(), shared / "data" / "bobcat.csv", formulas=formulas, seed=1)
    weights, size = comparison.weights()["weight"].to_numpy(), comparison.summary().loc["N"]
    expected = [0.329, 0.095, 0.243, 0.070, 0.125, 0.036, 0.076, 0.022, 0.004]
    np.testing.assert_allclose([*weights[:8], weights[8:].sum()], expected, atol=0.01)
    assert_mean(comparison, "N", 50.6, 0.05)
    assert comparison.converged and [size["mode"], size["lower"], size["upper"]] == pytest.approx(
        [35, 26, 97], abs=3
    )
