"""What is simulated, against the chances of the model written out plainly."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmjax as mm
from tests.families.spatial.oracle import ONE_MARK, log_history, small_study

GRID = {"occasions": 4, "traps": 9, "spacing": 100, "seed": 1}
VALUES = {"D": 100, "lambda0": 0.3, "sigma": 60}


@pytest.mark.parametrize(
    ("model", "flanks"),
    [
        (mm.Spatial("~c + bk + side + bait", "~c"), True),
        (mm.Spatial(g0="~bk + rain", detector="multi", shape="exponential"), False),
        (mm.Spatial("~rain", "~bait", detector="count"), False),
        (mm.Spatial(g0="~c + h2", sigma="~h2", link="probit"), False),
    ],
    ids=["flanks", "traps", "counts", "classes"],
)
def test_histories_come_as_often_as_their_probability(model, flanks):
    study = small_study(ONE_MARK, flanks, occasions=3)
    data = small_study(ONE_MARK[:2] if not flanks else [("A", "a", 1, "B", "F")], flanks, occasions=3).read()
    peak = model._peak
    effects = {"c": -0.4, "bk": 1.2, "side": 0.5, "bait": 0.4, "rain": 0.6}
    values = {f"beta_{peak}[Intercept]": -2.2, "beta_sigma[Intercept]": -0.5} | (
        {f"beta_{peak}[both]": -2.6} if flanks else {}
    )
    for name in (peak, "sigma"):
        terms = [term for term in effects if term in model.formulas[name].strip("~").split(" + ")]
        values |= {f"beta_{name}[{x.replace('side', 'sideright')}]": effects[x] for x in terms}
    if "h2" in model.sigma:
        values |= {"h2_g0": 1.8, "h2_sigma": -0.3, "pmix": 0.3}
    # Two tiny cells, so that the centres are known.
    study.mask = pd.DataFrame({"x": [0.7, 0.7001], "y": [0.4, 0.4]})
    survey = {
        "traps": data.traps,
        "cameras": data.cameras,
        "mask": study.mask,
        "cell_size": 1e-4,
        "occasion_covariates": study.rain,
    }
    found = mm.simulate(
        model,
        values | {"N": 60_000} | ({"linked": 1} if flanks else {}),
        occasions=3,
        units="km",
        seed=1,
        data_type="sometimes" if flanks else "single",
        **survey,
    )
    log = found.data.to_frame().assign(lost=0)
    keys = (log["trap"] + log["occasion"].astype(str) + log.get("side", "")).groupby(log["animal"]).sum()
    common, by_animal = keys.value_counts()[:25], log.set_index("animal")
    examples = [by_animal.loc[[keys.index[keys == key][0]]] for key in common.index] + [log[:0]]
    expected = 60_000 * np.exp([log_history(study, model, values, rows, "")[0] for rows in examples])
    observed = np.append(common, 60_000 - len(keys))
    assert max(len(rows) for rows in examples) > 1
    rest = [60_000 - observed.sum()], [60_000 - expected.sum()]
    assert stats.chisquare(np.append(observed, rest[0]), np.append(expected, rest[1])).pvalue > 1e-3


def test_flanks_are_apart_unless_they_were_seen_at_once():
    found = mm.simulate(mm.Spatial(), VALUES | {"lambda_both": 0.05}, **GRID, cameras=2)
    histories, true = found.data.histories, found.true_histories[found.animal]
    assert (
        (histories.linked == (true == 4).any(axis=1)).all()
        and histories.left.any()
        and histories.linked.any()
    )
    assert (histories.codes[histories.left] == true[histories.left] % 2).all()
    assert found.truth["n"] == found.true_histories.any(axis=1).sum() < len(histories.ids)
    assert found.truth["D"] == pytest.approx(100) and found.truth["N"] == len(found.true_histories)
    assert len(mm.one_sided(found.data, "left").ids) == (~histories.right).sum()


def test_density_follows_its_formula_and_groups_their_shares():
    values = VALUES | {"D": 20_000, "beta_density[x]": 0.003, "lambda0": 1e-3, "sigma[sex=M]": 80}
    found = mm.simulate(mm.Spatial(density="~x"), values, **GRID, groups={"sex": {"F": 0.7, "M": 0.3}})
    mask, truth = found.data.mask, found.truth
    assert truth["D"] == pytest.approx(20_000 * np.exp(0.003 * mask["x"]).mean())
    expected = truth["D"] * found.data.overview()["area"]
    assert (
        abs(truth["N[sex=M]"] - 0.3 * expected) < 4 * (0.3 * expected) ** 0.5 and truth["sigma[sex=F]"] == 60
    )


@pytest.mark.parametrize(
    ("values", "survey", "message"),
    [
        ({}, {"cameras": 2}, "Set lambda_both"),
        ({"N": 30}, {}, "Set N or the density"),
        ({}, {"spacing": None}, "their number, and their spacing"),
        ({"D": 1e9}, {}, "D is for a km²"),
        ({}, {"intervals": [1, 1, 1]}, "no intervals"),
    ],
)
def test_bad_values_name_their_remedy(values, survey, message):
    with pytest.raises(mm.InputError, match=message):
        mm.simulate(mm.Spatial(), VALUES | values, **GRID | survey)
