"""Data sets of a study share their rates only where nothing could tell."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import mmjax as mm
from mmjax.errors import InputError
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from mmjax.parameters import declare, reuse
from mmjax.parameters.rates import report_rates

BATCHED = Binding(batched=True)


@pytest.fixture(autouse=True)
def empty_store(monkeypatch):
    monkeypatch.setattr(reuse, "_rates", {})


def simulated(index=0, **survey):
    options = {"occasions": 4, "groups": {"sex": ["F", "M"]}, "occasion_covariates": {"w": [1, 2, 4, 8]}}
    data = mm.simulate(mm.Closed(), {"N": 60, "p": 0.4}, seed=1, index=index, **options | survey).data
    return replace(data, covariates=data.covariates.assign(x=np.arange(len(data.ids)) % 3.0))


def described(problem):
    """What programs are given, and what is reported of some draws."""
    rng, values = np.random.default_rng(0), {}
    for name, rate in problem.rates.items():
        values[f"beta_{name}"] = rng.normal(size=(2, rate.compact.width))
    leaves, structure = jax.tree.flatten(problem.density)
    return (
        structure,
        [(np.shape(leaf), np.asarray(leaf).tobytes()) for leaf in leaves],
        [(name, x.tobytes()) for name, x in report_rates(problem.rates, values, {}).items()],
        [(rate.fixed_names, rate.design.grid.row_weights.tolist()) for rate in problem.rates.values()],
        problem.layout.coordinates,
        problem.layout.used_priors,
    )


def cases():
    """Many differ from another in one thing alone."""
    data = simulated()
    surveys = [
        data,
        simulated(1),
        replace(data, freq=1 + np.arange(len(data.ids)) % 4),
        replace(data, first_time=2001.0),
        simulated(intervals=[1, 2, 5]),
        simulated(intervals=[3, 3, 3]),
        simulated(unsurveyed=[2]),
        simulated(groups={"sex": ["A", "B"]}),
        simulated(occasion_covariates={"w": [8, 2, 4, 1]}),
    ]
    tables = [pd.DataFrame({"sex": ["F", "M", "A", "B"], "e": [k, 2.0, k, 2.0]}) for k in (3.0, 4.0)]
    models = [
        *(mm.Closed(p) for p in ("~1", "~c", "~time", "~Time", "~w + sex", "~scale(x)", "~poly(x, 2)")),
        *(mm.Closed("~e", design={"p": table}) for table in tables),
        *(mm.Closed("~w", fixed={"c": c}) for c in (0.2, 0.3)),
        mm.Closed("~Time", priors={"beta_p": dist.Normal(1.0, 2.0)}),
        *(mm.CJS(link=link) for link in ("logit", "probit")),
        mm.CJS(time_unit=2.0),
    ]
    bindings = [Binding(False, batched=True), Binding(batched=True, in_set=True)]
    return [(model, each, BATCHED) for model in models for each in surveys] + [
        (model, data, binding) for model in models for binding in bindings
    ]


def test_a_problem_is_the_same_whatever_was_bound_before_or_at_once(monkeypatch):
    every = cases()
    with ThreadPoolExecutor(3) as pool:
        shared = list(pool.map(lambda case: described(bind(*case)), every))
    assert len(reuse._rates) == reuse.MOST_RATES
    monkeypatch.setattr(declare, "shared_rate", reuse.Recipe.build)
    assert [at for at, case in enumerate(every) if described(bind(*case)) != shared[at]] == []


def test_what_is_shared_cannot_be_written_to():
    first, second = (bind(mm.Closed("~time"), simulated(index), BATCHED).rates["p"] for index in (0, 1))
    assert first.compact is second.compact
    for array in (first.compact.predictor.shared, first.compact.kind, *first.design.columns.values()):
        with pytest.raises(ValueError, match="read-only"):
            array[...] = 0


def test_a_message_names_a_row_of_its_own_data_set():
    data = simulated()
    for label in "ab":
        named = replace(data, ids=tuple(label + each for each in data.ids))
        assert f"({label}" in bind(mm.Closed("~x"), named, BATCHED).rates["p"].design.grid.place(0, 0)
        with pytest.raises(InputError, match=rf"\({label}\d+\).*log\(x\) is missing"):
            bind(mm.Closed("~log(x)"), named, BATCHED)


def test_neither_data_nor_a_large_design_is_kept(monkeypatch):
    data = simulated()
    alive = weakref.ref(data)
    bind(mm.Closed(), data, BATCHED)
    del data
    gc.collect()
    assert alive() is None and len(reuse._rates) == 1
    monkeypatch.setattr(reuse, "MOST_VALUES", 200)
    bind(mm.Closed("~time * sex * c"), simulated(), BATCHED)
    assert len(reuse._rates) == 1
