import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmjax as mm
from mmjax.data.histories.making import plain_histories
from mmjax.histories.words import Labels, match_histories, merge
from mmjax.models.slots import WeightedSlots
from mmjax.runtime.arrays import take
from mmjax.runtime.compilation import precision
from mmjax.sampling.moves import assignment, cycles, gibbs, swaps
from mmjax.sampling.moves.randomness import to_key
from tests import oracle
from tests.support import Z, largest_z, pooled, sample_matchings

VALUES = {"beta_p[Intercept]": -0.6, "beta_p[c]": 0.7, "beta_p[Time]": 0.3, "sigma_p": 0.8}
VALUES |= {"delta_1": 0.3, "delta_2": 0.45, "linked": 0.4}
MODEL = mm.Closed(p="~c + Time + h")
UNMATCHED = ("1010", "1010", "0110", "0020", "0020", "2002")
CASES = {
    "never": (UNMATCHED + ("0100", "1200"), [0, 0, 0, 0, 0, 0, 1, 1], 0.0),
    "sometimes": (UNMATCHED + ("0002", "4130"), [0, 0, 0, 0, 0, 0, 1, 0], 0.35),
    "always": (UNMATCHED + ("0100", "4102"), [0, 0, 0, 0, 0, 0, 1, 0], 1.0),
}


def case(data_type):
    histories, known, alpha = CASES[data_type]
    data = mm.read_histories(oracle.rows(*histories), data_type=data_type, known=known)
    eta = -0.6 + 0.3 * (np.arange(4) - 1.5)
    events = oracle.event_probabilities(0.3, 0.45, alpha)
    weights = oracle.matching_weights(
        data,
        lambda history, _: oracle.closed_history(history, eta, eta + 0.7, 0.8, events),
        power=0,
        linked=0.4,
    )
    return data, VALUES | ({"alpha": alpha} if data_type == "sometimes" else {}), weights


@pytest.mark.parametrize("data_type", CASES)
def test_sweeps_keep_the_enumerated_distribution(data_type):
    data, values, weights = case(data_type)
    assert len(weights) == 34
    assert largest_z(sample_matchings(MODEL, data, values), weights) < Z


@pytest.mark.slow
@pytest.mark.parametrize("data_type", CASES)
def test_cycles_alone_keep_the_enumerated_distribution(data_type):
    data, values, weights = case(data_type)
    assert largest_z(sample_matchings(MODEL, data, values, "cycle"), weights) < Z


def test_cycles_alone_keep_it_where_every_row_is_paired_and_under_a_prior_on_n():
    """At most four animals, so that no trail ends in a free slot."""
    data = mm.read_histories(oracle.rows("1101", "0111", "1010", "0100", "2202", "0220", "2022", "0002"))
    eta, events = [0.2] * 4, oracle.event_probabilities(0.3, 0.3, 0)
    weights = oracle.matching_weights(
        data, lambda history, _: oracle.closed_history(history, eta, eta, 0, events), power=0
    )
    weights = {partners: weight * (-1 not in partners) for partners, weight in weights.items()}
    values = {"beta_p[Intercept]": 0.2, "delta_1": 0.3, "delta_2": 0.3}
    assert largest_z(sample_matchings(mm.Closed(max_N=4), data, values, "cycle"), weights) < Z


@pytest.mark.slow
def test_that_check_fails_if_cycles_ignore_the_chance_of_the_way_back(monkeypatch):
    second_slots = cycles._second_slots
    monkeypatch.setattr(cycles, "_second_slots", lambda *given: (second_slots(*given)[0], 0.0))
    data, values, weights = case("never")
    assert largest_z(sample_matchings(MODEL, data, values, "cycle"), weights) > 3 * Z


@pytest.mark.parametrize("data_type", ["never", "always"])
def test_leaps_keep_the_enumerated_distribution(data_type):
    data, values, weights = case(data_type)
    assert largest_z(*pooled(data, sample_matchings(MODEL, data, values, "leap"), weights)) < Z


def leaps_in_blocks(monkeypatch):
    """Three like rows choose at once among few partners, so that repeats are common and some blocks run short."""
    monkeypatch.setattr(assignment, "block_width", lambda *_: 4)
    data = mm.read_histories(oracle.rows("1010", "1010", "1010", "0110", "2020", "2020", "2020", "0002"))
    eta, events = [0.2] * 4, oracle.event_probabilities(0.2, 0.2, 0)
    weights = oracle.matching_weights(
        data, lambda history, _: oracle.closed_history(history, eta, eta, 0, events), power=0
    )
    values = {"beta_p[Intercept]": 0.2, "delta_1": 0.2, "delta_2": 0.2}
    partners = sample_matchings(mm.Closed(), data, values, "leap", lambda program: lambda *x: program(*x))
    return largest_z(*pooled(data, partners, weights))


def test_leaps_in_blocks_keep_it(monkeypatch):
    assert leaps_in_blocks(monkeypatch) < Z


def test_that_check_fails_if_blocks_ignore_their_repeats(monkeypatch):
    monkeypatch.setattr(assignment, "_log_repeats", lambda *_: jnp.zeros(()))
    assert leaps_in_blocks(monkeypatch) > 2 * Z


@pytest.mark.slow
def test_that_check_fails_without_the_factorial_of_the_empty_slots(monkeypatch):
    # The integral of psi^(n - 1) exp(-psi) is Gamma(n) alone.
    monkeypatch.setattr(gibbs, "log_slot_factor", lambda n, empty, power, x: (n + power) * x - jnp.exp(x))
    monkeypatch.setenv("MMJAX_CACHE_DIR", "")
    data, values, weights = case("never")
    partners = sample_matchings(MODEL, data, values, wrap=lambda program: lambda *given: program(*given))
    assert largest_z(partners, weights) > 3 * Z


@st.composite
def catalogues(draw):
    """Up to 4 rows a side, over enough occasions to need two words."""
    pattern = st.sets(st.integers(0, 39), min_size=1, max_size=6)
    sides = [draw(st.lists(pattern, min_size=1, max_size=4)) for _ in range(2)]
    codes = [[mark * (at in seen) for at in range(40)] for mark, side in zip((1, 2), sides) for seen in side]
    data = plain_histories(np.array(codes), "never")
    built = match_histories(data, np.ones(len(codes), int), 1, Labels(), coarse=False)
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    return data, built, built.random_partners(rng, draw(st.floats(0, 1)))


def weighted(slots):
    return WeightedSlots(slots, lambda left, right: -0.5 * merge(left, right).events[2], 0.0, None)


@jax.jit
def swept(slots, right, turn, sweeps):
    return swaps.sweep(to_key(np.array([1, 2], np.uint32)), weighted(slots), right, turn, sweeps)


@given(catalogues(), st.integers(0, 100), st.integers(0, 9))
def test_a_sweep_neither_loses_nor_copies_a_row(catalogue, turn, sweeps):
    _, built, partners = catalogue
    before = built.arrange(partners)
    with precision():
        after = np.asarray(swept(built.slots, before, np.int32(turn), np.int32(sweeps)))
    assert sorted(after) == sorted(before)
    assert sweeps or (after == before).all()


@jax.jit
def turned(slots, right, guide, words):
    return cycles.turns(to_key(words), weighted(slots), right, guide, jnp.int32(3))


@given(catalogues(), st.integers(0, 2**32 - 1))
def test_cycles_neither_lose_nor_copy_a_row_under_any_guide(catalogue, seed):
    _, built, partners = catalogue
    rng, rows = np.random.default_rng(seed), len(built.right_rows)
    tickets = 2 ** rng.integers(0, 26, (4, built.size))
    guide = np.pad(tickets.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.int32)
    with precision():
        after = np.asarray(
            turned(built.slots, built.arrange(partners), guide, np.array([seed, 1], np.uint32))
        )
    assert sorted(after[after < rows]) == list(range(rows)) and after.max() < built.size


@given(catalogues())
def test_an_arrangement_holds_the_animals_of_its_matching(catalogue):
    data, built, partners = catalogue
    right = built.arrange(partners)
    assert (built.partners(right) == partners).all()
    animals = merge(built.slots.left.rows, take(built.slots.right.rows, right))
    found = np.stack([animals.first, animals.last, animals.opening + 1, *animals.events[:3]], axis=1)
    expected = []
    for history, _ in dict(oracle.matchings(data))[tuple(partners)]:
        seen = np.flatnonzero(history)
        expected.append([seen[0], seen[-1], history[seen[0]], *(history.count(code) for code in (1, 2, 3))])
    assert sorted(found[np.asarray(animals.detections) > 0].tolist()) == sorted(expected)
