"""Which marks are seen, given a detection: delta and alpha."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from mmjax.errors import InputError
from mmjax.models.layout import Layout
from mmjax.models.parameters import Values


def delta_formula(text: str) -> str:
    formula = "~" + str(text).replace(" ", "").removeprefix("~")
    if formula not in ("~1", "~type"):
        raise InputError(
            f"The formula for delta must be '~1' (both sides alike) or '~type' (they differ), not {text!r}."
        )
    return formula


def declare_marks(layout: Layout, data_type: str, delta: str, both: float = 1.0) -> None:
    """`both` is the prior concentration of seeing both marks, against 1 for each mark alone."""
    if data_type == "single":
        return
    if delta_formula(delta) == "~type":
        layout.simplex("delta", ["delta_1", "delta_2"], [1.0, 1.0, both])
    else:
        layout.proportion("delta", ["delta_1", "delta_2"])
    if data_type == "sometimes":
        layout.proportion("alpha", ["alpha"])


def log_events(values: Values) -> Float[Array, "4"] | None:
    """The log probabilities of codes 1 to 4. Without alpha, the data hold only one of 3 and 4."""
    if "delta" not in values:
        return None
    left, right, both = values["delta"]
    together, apart = values["alpha"] if "alpha" in values else (0.0, 0.0)
    return jnp.stack([left, right, both + apart, both + together])


def report_marks(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    found = {}
    if "delta" in values:
        found = {"delta_1": np.exp(values["delta"][..., 0]), "delta_2": np.exp(values["delta"][..., 1])}
    if "alpha" in values:
        found["alpha"] = np.exp(values["alpha"][..., 0])
    return found
