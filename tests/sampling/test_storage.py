import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import mmjax as mm
from mmjax.sampling import pacing, pairs
from mmjax.sampling.program import Request
from mmjax.sampling.storage import Store
from tests import oracle


def test_a_full_store_thins_itself_evenly():
    store = Store(every=1, capacity=100)
    for start in range(0, 1000, 40):
        iterations = np.arange(start + 1, start + 41)
        store.add(iterations, {"x": iterations[:, None] * 1.0})
        assert len(store) <= 100
    assert store["x"][:, 0].tolist() == list(range(16, 1001, 16))


@given(st.integers(1, 9), st.integers(0, 5), st.integers(0, 200), st.integers(1, 40))
def test_the_states_that_are_fetched_are_those_that_a_store_keeps(thin, halvings, before, draws):
    every, iterations = thin << halvings, thin * (before + np.arange(1, draws + 1))
    rows = pacing.rows_on_multiples(Request(draws, thin, 2, 8), thin * before, every)
    assert iterations[slice(*rows or (0,))].tolist() == iterations[iterations % every == 0].tolist()


def test_pairs_are_counted_once_for_each_length_of_a_run(monkeypatch):
    lengths, count = [], pairs.count_pairs
    monkeypatch.setattr(pairs, "count_pairs", lambda *given: lengths.append(len(given[1])) or count(*given))
    fit = mm.fit(mm.Closed(), oracle.rows("1010", "0110", "0020", "2002"), seed=1, draws=40)
    fit.matches()
    mm.extend(fit, draws=10).matches()
    assert lengths[-2:] == [16 * 40, 16 * 50] and lengths.count(16 * 40) == 1
