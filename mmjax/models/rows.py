"""All that the matching knows of a family: its rows, and a weight for the rows of one animal."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from mmjax.runtime.trees import Node

IMPOSSIBLE = -1e30  # a log probability that stays finite, so that differences and gradients are not NaN

Scalar = Float[Array, ""]


class Rows(Node):
    """Any arrays, each with a first axis of rows. Rows that are equal in them all must be exchangeable.

    They travel through the sweeps, so a family with much to say of a row carries its index, and looks it up.
    The methods run on the host, where the leading axes of two sides broadcast. Each is optional, and none
    changes the posterior.
    """

    def fits(self, right: Any) -> np.ndarray | np.bool_ | bool:
        """False for pairs whose weight is always `IMPOSSIBLE`. No chain starts with such a pair."""
        return True

    def likeness(self, right: Any) -> np.ndarray | int:
        """A number for each pair, whose sum over a matching foretells the parameters. RJMCMC mixes the better."""
        return 0

    def choosiness(self) -> np.ndarray | int:
        """The higher, the fewer partners suit a row, and the sooner it chooses one in a leap."""
        return 0


class Weights(NamedTuple):
    """The log likelihood of any matching, given the parameters."""

    # From the left and the right rows of some slots, or those of each lane of a pool, to the log probability of the
    # animal in each. Where it has no row it has the family's blank. What blanks alone weigh is ignored, but it and
    # its gradient must be finite.
    of_rows: Callable[..., Float[Array, " slot"]]
    per_animal: Scalar | float = 0.0  # a further term for each of those animals
    coupling: Callable[[Scalar], Scalar] | None = None  # and one that is any function of n, the animals seen
