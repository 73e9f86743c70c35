"""Properties of the moves on any number of marks. That they keep the posterior is tested with the likelihood."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mmjax.models.joining import build_joining
from mmjax.models.pool import WeightedPool
from mmjax.models.rows import Rows
from mmjax.sampling.moves import joins

MARKS, ROWS = 6, 24


class Plain(Rows):
    value: np.ndarray


@st.composite
def joinings(draw):
    sets = st.sets(st.integers(0, MARKS - 1), min_size=1, max_size=3).map(lambda x: sum(1 << at for at in x))
    held = np.array(draw(st.lists(sets, min_size=2, max_size=ROWS)))
    rows, blank = Plain(np.arange(len(held))), Plain(np.zeros(1, int))
    joining = build_joining(rows, blank, held=held, marks=MARKS, chosen=np.arange(len(held)), coarse=True)
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    return joining, joining.random_partners(rng, draw(st.floats(0, 1)))


def is_valid(joining, partners):
    _, first, second = joining.pairs(partners[None])
    sizes = np.bincount(partners[partners >= 0]) + 1
    leads = (partners[partners[partners >= 0]] < 0).all() and (partners < np.arange(len(partners))).all()
    return leads and joining.disjoint(first, second).all() and len(first) == (sizes * (sizes - 1) // 2).sum()


@cache
def swapping():
    """With equal weights every swap is accepted."""

    def twice(pool, right, key, marks):
        weighted = WeightedPool(pool, lambda *rows: jnp.zeros(len(rows[0].value)), jnp.zeros(()), None)
        states = [joins.init(key, weighted, right)]
        for _ in range(2):
            states.append(joins.swap(key, states[-1], weighted, marks))
        return [joins.final(pool, state) for state in states]

    return jax.jit(twice)


@given(joinings(), st.integers(0, 1000), st.sampled_from(joins.offers(MARKS).tolist()))
def test_a_swap_keeps_marks_disjoint_and_undoes_itself(case, seed, marks):
    joining, partners = case
    found = swapping()(joining.pool, joining.arrange(partners), jax.random.key(seed), marks)
    before, after, again = (joining.partners(np.asarray(each)) for each in found)
    assert is_valid(joining, partners) and is_valid(joining, after)
    assert np.array_equal(before, partners) and np.array_equal(again, partners)


def test_swaps_reach_every_way_of_joining_six_marks():
    """Six rows of one mark each can be joined in Bell(6) ways."""
    held = 1 << np.arange(MARKS)
    joining = build_joining(Plain(held), Plain(0 * held[:1]), held=held, marks=MARKS, chosen=np.arange(MARKS))
    weighted = WeightedPool(joining.pool, lambda *rows: jnp.zeros(len(rows[0].value)), jnp.zeros(()), None)
    start = jnp.asarray(joining.arrange(np.zeros(MARKS, int) - (np.arange(MARKS) == 0)))
    weighted = weighted._replace(log_odds=jnp.asarray(-1.0))
    sweep = jax.jit(jax.vmap(lambda key: joins.sweep(*jax.random.split(key), weighted, start, 4)))
    found = joining.partners(np.asarray(sweep(jax.random.split(jax.random.key(1), 20_000))))
    assert len(np.unique(found, axis=0)) == 203
