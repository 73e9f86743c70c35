import pytest

import mmjax as mm
from benchmarks.calibration import LEVEL, LONG, SHORT, uniformity

pytestmark = pytest.mark.slow

FEW = LONG | {"chains": 4, "draws": 64}


@pytest.mark.parametrize("family", ["closed", "cjs", "lbjs", "multistate", "robust", "closed, three marks"])
def test_ranks_are_uniform_under_the_right_prior_alone(family):
    assert uniformity(family, 80, **FEW).min() > LEVEL
    assert uniformity(family, 40, shift=1.5, **FEW).min() < LEVEL


@pytest.mark.parametrize("family", ["closed", "cjs"])
def test_so_they_are_with_many_short_chains(family, as_a_large_study):
    assert uniformity(family, 100, **SHORT).min() > LEVEL
    assert uniformity(family, 20, shift=1.5, **SHORT).min() < LEVEL


def test_cjs_is_unbiased_and_covers(as_a_large_study):
    values = {"n": 120, "p": 0.5, "phi": 0.8, "delta_1": 0.4, "delta_2": 0.4, "cohorts": [1, 1, 1, 1, 1, 0]}
    table = mm.study(mm.CJS(), values, occasions=6, datasets=100, seed=1).summary().set_index("parameter")
    assert (table.loc[["p", "phi"], "bias"].abs() < 0.02).all()
    assert (table.loc[["p", "phi"], "coverage"] >= 0.9).all()
