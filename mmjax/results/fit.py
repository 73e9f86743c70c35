"""The result of fitting one model to one data set."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mmjax.data.histories import Histories
from mmjax.errors import InputError, choices, whole_number
from mmjax.models.base import Model, Problem, title
from mmjax.results.matches import match_table
from mmjax.results.predictive import PredictiveCheck, check_predictions
from mmjax.results.verdict import stop_reason
from mmjax.sampling.run import Run
from mmjax.text import for_reading, plain, printable


class Draws(dict[str, np.ndarray]):
    """A dict that explains itself when asked for something that the model does not have."""

    def __init__(self, items: Iterable[tuple[str, np.ndarray]], absent: Mapping[str, str]) -> None:
        super().__init__(items)
        self._absent = absent

    def __missing__(self, name: str) -> np.ndarray:
        raise KeyError(
            self._absent.get(name) or f"There are no draws of {name!r}. {choices(str(name), self)}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` returns.

    Attributes:
        model: The model that was fitted.
        data: The data as they were read.
        converged: If False, the estimates must not be used.
        warnings: Everything that casts doubt on the estimates, in plain words.
        seconds: The time spent in `compile`, `warmup`, `sampling` and in `total`.
    """

    model: Model
    data: Histories
    converged: bool
    warnings: list[str]
    seconds: dict[str, float]
    _table: pd.DataFrame
    _run: Run

    @property
    def method(self) -> str:
        """Either "mcmc" or "mle"."""
        return "mcmc"

    @property
    def _problem(self) -> Problem:
        return self._run.problem

    @property
    def seed(self) -> int:
        """The seed that gives these draws again."""
        return self._run.settings.seed

    @property
    def stopped_by(self) -> str:
        """What ended the run: "target", "cap" or "draws"."""
        return self._run.stopped_by

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The posterior draws of each row of the summary, as [chain, draw]."""
        return Draws(zip(self._run.names, self._run.values()), self.model.absent)

    def summary(self) -> pd.DataFrame:
        """One row a parameter. `lower` and `upper` bound the 95% highest-density interval."""
        return self._table.copy()

    def matches(self, least: float = 0.0) -> pd.DataFrame:
        """For each left and right row, the probability that they are one animal; the likeliest first.

        Pairs with a probability under `least` are left out.
        """
        if self._problem.matching is None:
            raise InputError("These data have nothing to match: that takes left-only and right-only rows.")
        partners = self._run.stacked_states()[1]
        assert partners is not None
        return match_table(self.data, self._problem.matching, partners, least)

    def predictive_check(self, replicates: int = 1000, seed: int = 0) -> PredictiveCheck:
        """Set the observed counts beside those of data drawn from the fitted model."""
        positions, partners = self._run.stacked_states()
        picks = np.linspace(0, len(positions) - 1, whole_number("replicates", replicates, 20, 10**6)).astype(
            int
        )
        seen = np.full(len(picks), self._problem.records) - (
            0 if partners is None else (partners[picks] >= 0).sum(axis=1)
        )
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        return check_predictions(self._problem, positions[picks], seen, rng)

    def to_arviz(self) -> Any:
        """The draws as ArviZ's own type: a DataTree, or InferenceData before ArviZ 1."""
        from mmjax.results.inference_data import to_arviz, to_dataset

        store = self._run.draws
        assert store is not None
        stats = {"lp": store["log_density"].T, "acceptance_rate": store["acceptance"].T}
        return to_arviz({"posterior": to_dataset(self.draws), "sample_stats": to_dataset(stats)})

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        run = self._run
        return plain(
            {
                "family": self.model.family,
                "formulas": self.model.formulas,
                "method": "mcmc",
                "data": self.data.overview(),
                "notices": self.data.notices,
                "priors": run.problem.layout.used_priors,
                "parameters": self._table.to_dict("index"),
                "converged": self.converged,
                "warnings": self.warnings,
                "seed": self.seed,
                "chains": len(run.position),
                "draws": len(run.draws or ()),
                "thin": run.thin,
                "stopped_by": self.stopped_by,
                "seconds": self.seconds,
            }
        )

    def __repr__(self) -> str:
        lines = [
            f"{self.model.family} model {title(self.model, self._problem)}, by MCMC with seed {self.seed}",
            self.data.describe(),
            "",
            for_reading(self._table).to_string(),
            "",
            "Intervals are highest posterior density.",
            stop_reason(self._run),
            "Converged." if self.converged else "NOT CONVERGED.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return printable("\n".join(lines))
