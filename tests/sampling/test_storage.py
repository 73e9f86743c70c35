import numpy as np

import mmjax as mm
from mmjax.sampling import pairs
from mmjax.sampling.storage import Store
from tests import oracle


def test_a_full_store_thins_itself_evenly():
    store = Store(every=1, capacity=100)
    for start in range(0, 1000, 40):
        iterations = np.arange(start + 1, start + 41)
        store.add(iterations, {"x": iterations[:, None] * 1.0})
        assert len(store) <= 100
    assert store["x"][:, 0].tolist() == list(range(16, 1001, 16))


def test_pairs_are_counted_once_for_each_length_of_a_run(monkeypatch):
    lengths, count = [], pairs.count_pairs
    monkeypatch.setattr(pairs, "count_pairs", lambda *given: lengths.append(len(given[1])) or count(*given))
    fit = mm.fit(mm.Closed(), oracle.rows("1010", "0110", "0020", "2002"), seed=1, draws=40)
    fit.matches()
    mm.extend(fit, draws=10).matches()
    assert lengths[-2:] == [16 * 40, 16 * 50] and lengths.count(16 * 40) == 1
