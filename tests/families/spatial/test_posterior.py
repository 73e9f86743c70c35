"""The sampler, against sums over every matching and against calibration."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import mmjax as mm
from benchmarks.calibration import LEVEL, uniformity
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from tests.families.spatial.oracle import FLANKS, Likelihood, small_study
from tests.support import Z, assert_mean, largest_z, position_of, sample_matchings

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("move", "mixed"), [("sweep", False), ("cycle", False), ("leap", False), ("sweep", True)]
)
def test_each_move_keeps_the_enumerated_matchings(move, mixed):
    study = small_study(FLANKS)
    model = mm.Spatial("~h2", "~sex + h2") if mixed else mm.Spatial("~c", "~sex")
    study.ruled_out = [("L2", "R1")]
    values = {
        "beta_lambda0[Intercept]": -1.6,
        "beta_lambda0[both]": -2.0,
        "linked": 0.3,
    }
    values |= {"beta_sigma[Intercept]": -0.3, "beta_sigma[sexM]": 0.3, "beta_density[Intercept]": 0.4}
    values |= {"h2_lambda0": 1.2, "h2_sigma": -0.5, "pmix": 0.3} if mixed else {"beta_lambda0[c]": 0.4}
    problem = bind(model, study.read(), Binding())
    odds = position_of(problem, values)[[each.name for each in problem.layout.coordinates].index("shares")]
    oracle = Likelihood(study, model, values | {"male": expit(-odds)})
    logs = {each: oracle.of(each) for each in oracle.matchings()}
    weights = dict(zip(logs, softmax(list(logs.values()))))
    partners = sample_matchings(model, study.read(), values, move)
    assert {tuple(each) for each in partners.reshape(-1, 3).tolist()} <= set(weights)
    assert largest_z(partners, weights) < Z
    assert largest_z(partners, {each: x * 1.15 ** each.count(-1) for each, x in weights.items()}) > Z


def test_a_whole_fit_with_sex_and_mixed_stations_matches_the_sum_over_matchings():
    """The parameters are summed by importance sampling, from a t distribution around the fit."""
    study = small_study(FLANKS)
    study.ruled_out = [("L2", "R1")]
    model = mm.Spatial(sigma="~sex", priors={"beta_sigma[Intercept]": dist.Normal(-0.3, 0.4)})
    fit = mm.fit(model, study.read(), seed=1, target_ess=10_000)
    names = [name for name in fit.draws if name.startswith("beta")]
    male = fit.draws["D[sex=M]"] / fit.draws["D"]
    draws = [
        *(fit.draws[name] for name in names),
        *(np.log(x / (1 - x)) for x in (male, fit.draws["linked"])),
    ]
    draws = np.reshape(draws, (len(draws), -1))
    proposal = stats.multivariate_t(draws.mean(axis=1), 1.1 * np.cov(draws), df=6, seed=1)
    x = proposal.rvs(20_000)
    values = dict(zip(names, x.T)) | {"male": expit(x[:, -2]), "linked": expit(x[:, -1])}
    priors = {"beta_lambda0[Intercept]": (-3, 3), "beta_lambda0[both]": (-3, 3)}
    priors |= {"beta_sigma[Intercept]": (-0.3, 0.4), "beta_sigma[sexM]": (0, 1.75**0.5)}
    log_prior = sum(stats.norm(*each).logpdf(values[name]) for name, each in priors.items())
    log_prior += sum(np.log(values[name] * (1 - values[name])) for name in ("male", "linked"))
    with np.errstate(all="ignore"):
        oracle = Likelihood(study, model, values)
        partners = np.array(list(oracle.matchings()))
        logs = np.array([oracle.of(each) for each in partners.tolist()]) + log_prior - proposal.logpdf(x)
    weights = softmax(logs, axis=None)

    def mean(quantity):
        centre = (weights * quantity).sum()
        return centre, np.linalg.norm((weights * (quantity - centre)).sum(axis=0))

    n, density = 8 - (partners >= 0).sum(axis=1, keepdims=True), np.exp(values["beta_density[Intercept]"])
    exact = values | {"n": n, "N": n + oracle.missed, "D": density, "D[sex=M]": density * values["male"]}
    assert fit.converged and 1 / (weights.sum(axis=0) ** 2).sum() > 3000
    for name in exact.keys() - {"male"}:
        assert_mean(fit, name, *mean(exact[name]))
    for row in fit.matches().itertuples():
        chance, error = mean(partners[:, [oracle.left.index(row.left)]] == oracle.right.index(row.right))
        assert abs(row.probability - chance) <= Z * np.hypot(row.mcse, error), row

    # A centre's place, over the matchings and the sexes. The fit averages 256 draws of it.
    centres, first = fit.activity_centres().set_index("animal"), partners[:, :1]
    with np.errstate(all="ignore"):
        cells = {
            b: logsumexp(oracle.by_cell("L1", *oracle.right[b : b + 1] * (b >= 0)), axis=0)
            for b in (-1, 0, 2)
        }
    east = sum(
        (first == b) * (softmax(each, axis=1) @ study.mask["x"].to_numpy()) for b, each in cells.items()
    )
    spread = np.sqrt((weights * (east - mean(east)[0]) ** 2).sum())
    assert abs(centres.loc["L1", "x"] - mean(east)[0]) < Z * spread / 16
    total = fit.density_surface()["realised"].sum() * 0.25
    assert abs(total - mean(exact["N"])[0]) < Z * fit.summary().loc["N", "sd"] / 16


def test_ranks_are_uniform_under_the_right_prior_alone():
    few = {"chains": 4, "draws": 64, "thin": 2, "target_ess": 50}
    assert uniformity("spatial", 80, **few).min() > LEVEL
    assert uniformity("spatial", 30, shift=1.5, **few).min() < LEVEL
