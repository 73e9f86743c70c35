"""The result of comparing models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmjax.formula.parse import parse
from mmjax.models.base import formulas_in_use
from mmjax.results.fit import Draws, Fit
from mmjax.results.matches import in_order
from mmjax.text import for_reading, plain, printable


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        fits: The fits, in the order given.
        converged: If False, the weights and averages must not be used.
        warnings: Everything that casts doubt on them, in plain words.
        seconds: The time in `total`, and the time that the fits spent in each stage.
        seed: The seed that gives these weights again.
    """

    fits: tuple[Fit, ...]
    converged: bool
    warnings: list[str]
    seconds: dict[str, float]
    seed: int | None
    _weights: pd.DataFrame
    _averages: pd.DataFrame
    _draws: dict[str, np.ndarray]

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Model-averaged draws of each row of the summary."""
        return Draws(self._draws.items(), self.fits[0].model.absent)

    def weights(self) -> pd.DataFrame:
        """One row a model, in the order given."""
        return self._weights.copy()

    def summary(self) -> pd.DataFrame:
        """The model-averaged estimates."""
        return self._averages.copy()

    def bayes_factors(self) -> pd.DataFrame:
        """The Bayes factor of each row's model against each column's."""
        logs, labels = self._weights["log_bayes_factor"].to_numpy(), self._weights.index
        with np.errstate(over="ignore"):
            return pd.DataFrame(np.exp(logs[:, None] - logs), index=labels, columns=labels)

    def term_weights(self) -> pd.DataFrame:
        """For each term, the summed weight and prior probability of the models that have it."""
        rows = [
            {"parameter": name, "term": term, "prior": prior, "weight": weight}
            for fit, prior, weight in zip(self.fits, self._weights["prior"], self._weights["weight"])
            for name, text in formulas_in_use(fit.model, fit._problem).items()
            for term in parse(text, name).term_labels
        ]
        table = pd.DataFrame(rows, columns=["parameter", "term", "prior", "weight"])
        return table.groupby(["parameter", "term"], sort=False, as_index=False).sum()

    def matches(self, least: float = 0.0) -> pd.DataFrame:
        """`Fit.matches`, averaged over the models."""
        tables = [fit.matches() for fit in self.fits]
        for table, weight in zip(tables, self._weights["weight"]):
            table["probability"] *= weight
        table = pd.concat(tables).groupby(["left", "right", "left_row", "right_row"], as_index=False).sum()
        return in_order(table[table["probability"] >= least])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        first, rows = self.fits[0], self._weights.to_dict("records")
        return plain(
            {
                "family": first.model.family,
                "method": first.method,
                "data": first.data.overview(),
                "notices": first.data.notices,
                "models": [{"formulas": fit.model.formulas, **row} for fit, row in zip(self.fits, rows)],
                "terms": self.term_weights().to_dict("records"),
                "parameters": self._averages.to_dict("index"),
                "converged": self.converged,
                "warnings": self.warnings,
                "seed": self.seed,
                "seconds": self.seconds,
            }
        )

    def __repr__(self) -> str:
        first, terms = self.fits[0], self.term_weights()
        ranked = self._weights.sort_values("weight", ascending=False, kind="stable")
        lines = [
            f"{len(self.fits)} {first.model.family} models, weighed by RJMCMC with seed {self.seed}",
            first.data.describe(),
            "",
            for_reading(ranked).to_string(),
            *(["", for_reading(terms).to_string(index=False)] if len(terms) else []),
            "",
            "Averaged over the models:",
            for_reading(self._averages).to_string()
            if len(self._averages)
            else "no parameter is common to all",
            "",
            "Converged." if self.converged else "NOT CONVERGED.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return printable("\n".join(lines))
