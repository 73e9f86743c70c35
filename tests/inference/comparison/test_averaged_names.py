from types import SimpleNamespace

import pandas as pd

import mmjax as mm
from mmjax.inference.comparison.averaging import common_names
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from tests import oracle


def named(model):
    """As much of a fit as its names need."""
    problem = bind(model, mm.read_histories(oracle.rows("1101", "0110", "1011")), Binding())
    names = ["n", "pmix", "h2_p", "p[h2=1]", "p[h2=2]"]
    return SimpleNamespace(_problem=problem, summary=lambda: pd.DataFrame(index=names))


def test_classes_are_averaged_only_if_one_rate_orders_them_in_every_model():
    by_p, by_phi = named(mm.CJS(p="~h2")), named(mm.CJS(phi="~h2", p="~h2"))
    assert list(common_names([by_p, named(mm.CJS(phi="~Time", p="~h2"))])) == [
        "n",
        "pmix",
        "p[h2=1]",
        "p[h2=2]",
    ]
    assert list(common_names([by_p, by_phi])) == ["n"]
