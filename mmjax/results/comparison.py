"""The result of comparing models."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mmjax.data.account import as_json, describe_data
from mmjax.errors import InputError, choices
from mmjax.files import check_writable
from mmjax.formula.parse import parse
from mmjax.models.model import formulas_in_use
from mmjax.results import space
from mmjax.results.answer import in_a_sentence
from mmjax.results.display import Display, as_html, as_text
from mmjax.results.fit import Draws, Fit
from mmjax.results.hidden import posterior_states
from mmjax.results.matches import in_order
from mmjax.results.predicting import predict
from mmjax.results.wald import c_hat_of
from mmjax.text import number, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTS = ("weights", "posterior", "occasions", "prediction", "matches")
CRITERIA = {"rjmcmc": "RJMCMC", "aic": "AIC", "aicc": "AICc", "qaic": "QAIC", "qaicc": "QAICc"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        fits: The fits, in the order given. With c-hat they are copies, whose errors and intervals are inflated.
        converged: If False, the weights and averages must not be used.
        warnings: Everything that casts doubt on them, in plain words.
        seconds: The time in `total`, and the time that the fits spent in each stage.
        seed: The seed that gives these weights again; None under maximum likelihood.
        criterion: What the weights come from: "rjmcmc", "aic", "aicc", "qaic" or "qaicc".
    """

    fits: tuple[Fit, ...]
    converged: bool
    warnings: list[str]
    seconds: dict[str, float]
    seed: int | None
    criterion: str
    _weights: pd.DataFrame
    _averages: pd.DataFrame
    _draws: dict[str, np.ndarray]
    _c_hat_origin: str = ""

    @property
    def c_hat(self) -> float | None:
        """The overdispersion that QAIC and the standard errors allow for; None under another criterion."""
        optimum = self.fits[0]._optimum
        return c_hat_of(optimum) if optimum and self.criterion in ("qaic", "qaicc") else None

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Model-averaged draws of each row of the summary."""
        self._need_rjmcmc("draws")
        return Draws(self._draws.items(), self.fits[0].model.absent)

    def weights(self) -> pd.DataFrame:
        """One row a model, in the order given."""
        return self._weights.copy()

    def summary(self) -> pd.DataFrame:
        """The model-averaged estimates. One model under maximum likelihood gives its whole summary."""
        return self._averages.copy()

    def predict(self, parameter: str, newdata: Any = None) -> pd.DataFrame:
        """`Fit.predict`, averaged over the models."""
        return predict(self.fits, self._weights["weight"].to_numpy(), parameter, newdata)

    def density_surface(self) -> pd.DataFrame:
        """`Fit.density_surface`, averaged over the models."""
        return space.density_surface(self.fits, self._weights["weight"].to_numpy())

    def activity_centres(self) -> pd.DataFrame:
        """`Fit.activity_centres`, averaged over the models."""
        return space.activity_centres(self.fits, self._weights["weight"].to_numpy())

    def region_abundance(self, region: Any) -> pd.DataFrame:
        """`Fit.region_abundance`, averaged over the models."""
        return space.region_abundance(self.fits, self._weights["weight"].to_numpy(), region)

    def posterior_states(self) -> pd.DataFrame:
        """`Fit.posterior_states`, averaged over the models."""
        return posterior_states(self.fits, self._weights["weight"].to_numpy())

    def bayes_factors(self) -> pd.DataFrame:
        """The Bayes factor of each row's model against each column's."""
        self._need_rjmcmc("Bayes factors")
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
        parts = [
            fit.matches(1e-12 if least > 0 else 0.0).assign(weight=row.weight, doubt=row.mcse)
            for fit, row in zip(self.fits, self._weights.itertuples())
        ]
        each = pd.concat(parts)
        keys = [name for name in each if name.startswith(("left", "right"))]
        each["share"] = each["weight"] * each["probability"]
        mean = each.groupby(keys)["share"].transform("sum")
        # The errors of the fits are independent. Those of the weights are not, so they are added as they are.
        each["within"] = (each["weight"] * each["mcse"]) ** 2
        each["between"] = each["doubt"] * (each["probability"] - mean).abs()
        table = each.groupby(keys, as_index=False)[["share", "within", "between"]].sum()
        table = table.assign(
            probability=table["share"], mcse=np.sqrt(table["within"] + table["between"] ** 2)
        )
        return in_order(table[table["probability"] >= least])

    def plot(
        self, kind: str = "weights", parameter: str | None = None, against: str | None = None
    ) -> "Figure":
        """The "weights"; or, averaged, any plot of `Fit.plot` but "trace" and "check"."""
        from mmjax.results.drawing import plots

        if kind in space.MAPS:
            return space.draw_map(self, self.fits[0], kind)
        problems = [fit._problem for fit in self.fits]
        match kind:
            case "weights":
                return plots.model_weights(self._weights)
            case "posterior":
                return plots.posterior(self.draws, self._averages, parameter)
            case "occasions":
                return plots.by_occasion(self._averages, problems, parameter, self.fits[0].model.family)
            case "prediction":
                return plots.curves(self.predict, problems, parameter, against)
            case "matches":
                return plots.match_grid(self.matches(least=1e-4))
        raise InputError(
            f"A comparison has no plot {kind!r}. {choices(str(kind), PLOTS + space.MAPS * bool(problems[0].space))}"
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one netCDF file that holds every fit. ArviZ finds the averaged draws in it."""
        from mmjax.results.files.saving import save_comparison

        check_writable(Path(path), overwrite)
        fields = {
            name: getattr(self, name) for name in ("converged", "warnings", "seconds", "seed", "criterion")
        }
        fields |= {"weights": self._weights, "averages": self._averages}
        fields |= {"c_hat_origin": self._c_hat_origin} if self.c_hat else {}
        save_comparison(Path(path), self.fits, fields, self._draws)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        first, rows = self.fits[0], self._weights.to_dict("records")
        return plain(
            {
                "family": first.model.family,
                "method": first.method,
                "criterion": self.criterion,
                "c_hat": self.c_hat,
                "answer": self._answer,
                **as_json(first.data),
                "models": [{"formulas": fit.model.formulas, **row} for fit, row in zip(self.fits, rows)],
                "terms": self.term_weights().to_dict("records"),
                "parameters": self._averages.to_dict("index"),
                "converged": self.converged,
                "warnings": self.warnings,
                "seed": self.seed,
                "seconds": self.seconds,
            }
        )

    def _need_rjmcmc(self, wanted: str) -> None:
        if self.criterion != "rjmcmc":
            raise InputError(f"Maximum-likelihood fits have no {wanted}. Fit the models with method 'mcmc'.")

    @property
    def _answer(self) -> str:
        return in_a_sentence(self.fits, self._averages, self.converged, self._weights["weight"].to_numpy())

    def _display(self) -> Display:
        first, ranked = self.fits[0], self._weights.sort_values("weight", ascending=False, kind="stable")
        ranked = ranked.drop(columns="prior") if ranked["prior"].nunique() == 1 else ranked
        several, notes = len(self.fits) > 1, []
        heading = f"{len(self.fits)} {first.model.family} model{'s' * several}, weighed by {CRITERIA[self.criterion]}"
        if self.c_hat:
            quasi = {name: ranked[name].map(lambda x: number(x, "aic")) for name in ("qaic", "qaicc")}
            ranked = ranked.assign(**quasi).drop(columns=["aic", "aicc"]).rename(columns=CRITERIA)
            notes.append(f"c-hat is {self.c_hat:.4g}, {self._c_hat_origin}.")
            notes += [f"Each model's standard errors are multiplied by {self.c_hat**0.5:.3f}."] * (
                self.c_hat > 1
            )
        heading += f" with seed {self.seed}" * (self.seed is not None)
        tables = [
            ("", ranked),
            ("The summed weight of each term", self.term_weights() if several else pd.DataFrame()),
            ("Averaged over the models" if several else "Estimates", self._averages),
        ]
        return Display(
            heading, describe_data(first.data), tables, notes, self.converged, self.warnings, self._answer
        )

    def __repr__(self) -> str:
        return as_text(self._display())

    def _repr_html_(self) -> str:
        return as_html(self._display())
