"""The structures that programs take."""

import jax
import numpy as np

from mmjax.runtime.compilation import signature
from mmjax.runtime.trees import Node, static


class One(Node):
    size: int = static()
    values: np.ndarray


class Other(Node):
    size: int = static()
    values: np.ndarray


def test_a_program_is_shared_only_by_one_class_with_equal_static_fields():
    values = np.zeros(2)
    assert signature(One(1, values)) == signature(One(1, values + 1))
    assert signature(One(1, values)) != signature(One(2, values))
    assert signature(One(1, values)) != signature(Other(1, values))


def test_a_node_is_rebuilt_with_each_field_in_its_place():
    found = jax.tree.map(lambda x: x + 1, One(5, np.zeros(2)))
    assert (type(found), found.size, found.values.tolist()) == (One, 5, [1, 1])
