from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmjax as mm
from mmjax.sampling.warmup import bank
from tests import oracle
from tests.sampling.moves.test_matching import MODEL, case
from tests.support import Z, largest_z, sample_matchings


@pytest.mark.slow
def test_exchanges_alone_keep_the_enumerated_distribution():
    data, values, weights = case("never")
    assert largest_z(sample_matchings(MODEL, data, values, "exchange"), weights) < Z


@pytest.mark.slow
def test_so_they_do_under_a_prior_on_n_and_with_a_pair_ruled_out():
    data = mm.read_histories(oracle.rows("1101", "0111", "1010", "0100", "2202", "0220", "2022"))
    data, events = replace(data, ruled_out=np.array([[0, 4]])), oracle.event_probabilities(0.3, 0.3, 0)
    weights = oracle.matching_weights(
        data, lambda history, _: oracle.closed_history(history, [0.2] * 4, [0.2] * 4, 0, events), power=0
    )
    weights = {
        partners: x * (partners.count(-1) == 1 and partners[0] != 0) for partners, x in weights.items()
    }
    values = {"beta_p[Intercept]": 0.2, "delta_1": 0.3, "delta_2": 0.3}
    assert largest_z(sample_matchings(mm.Closed(max_N=4), data, values, "exchange"), weights) < Z


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=30))
def test_a_pairing_takes_each_edge_in_turn_that_shares_no_row(edges):
    expected = []
    for edge in edges:
        if len({*edge} - {end for taken in expected for end in taken}) == 2:
            expected.append(list(edge))
    assert bank._disjoint(np.array(edges).T, 8).T.tolist() == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mmjax.FitWarning")
def test_a_saved_run_with_exchanges_goes_on_to_the_same_draws(tmp_path):
    values = {"N": 90, "p": 0.4, "delta_1": 0.4, "delta_2": 0.4}
    data = mm.simulate(mm.Closed(), values, occasions=12, seed=1).data
    fit = mm.fit(mm.Closed(), data, seed=1, chains=4, draws=16, max_iterations=512)
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    assert loaded._run.kernel.exchanging and not loaded._run.kernel.leaping
    np.testing.assert_array_equal(*(mm.extend(each, draws=8).draws["N"] for each in (fit, loaded)))
