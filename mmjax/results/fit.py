"""The result of fitting one model to one data set."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mmjax.data.account import as_json, describe_data
from mmjax.data.options import as_list
from mmjax.errors import InputError, choices
from mmjax.files import check_writable
from mmjax.models.model import title
from mmjax.results import space
from mmjax.results.answer import in_a_sentence
from mmjax.results.checks.predictive import PredictiveCheck, check_predictions
from mmjax.results.checks.sensitivity import sensitivity_table
from mmjax.results.display import Display, as_html, as_text
from mmjax.results.hidden import posterior_states
from mmjax.results.matches import match_table
from mmjax.results.predicting import predict
from mmjax.results.state import FitState, sampled_run, some_positions
from mmjax.results.verdict import span_notes, stop_reason
from mmjax.results.wald import profile_table
from mmjax.text import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTS = ("posterior", "trace", "occasions", "prediction", "matches", "check")
_TABLE_DRAWS = 256


class Draws(dict[str, np.ndarray]):
    """A dict that explains itself when asked for something that the model does not have."""

    def __init__(self, items: Iterable[tuple[str, np.ndarray]], absent: Mapping[str, str]) -> None:
        super().__init__(items)
        self._absent = absent

    def __missing__(self, name: str) -> np.ndarray:
        raise KeyError(
            self._absent.get(name) or f"There are no draws of {name!r}. {choices(str(name), self)}"
        )


class Fit(FitState):
    """What `fit` returns.

    Attributes:
        model: The model that was fitted.
        data: The data as they were read.
        converged: If False, the estimates must not be used.
        warnings: Everything that casts doubt on the estimates, in plain words.
        seconds: The time spent in `compile`, `warmup`, `sampling` (or the search) and in `total`.
    """

    @property
    def method(self) -> str:
        """Either "mcmc" or "mle"."""
        return "mcmc" if self._run else "mle"

    @property
    def seed(self) -> int | None:
        """The seed that gives these draws again; None under maximum likelihood."""
        return self._run.settings.seed if self._run else None

    @property
    def stopped_by(self) -> str | None:
        """What ended the run: "target", "cap", "draws" or "interruption"; None under maximum likelihood."""
        return self._run.stopped_by or "interruption" if self._run else None

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The posterior draws of each row of the summary, as [chain, draw]."""
        run = sampled_run(self, "draws")
        return Draws(zip(run.kept.names, run.kept.values()), self.model.absent)

    @property
    def neg2loglik(self) -> float | None:
        """-2 log L at the maximum; None under MCMC, as are `npar`, `aic` and `aicc`."""
        return self._optimum.neg2loglik if self._optimum else None

    @property
    def npar(self) -> int | None:
        """The number of parameters that are not fixed."""
        return len(self._optimum.curvatures) if self._optimum else None

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion."""
        return self._optimum.neg2loglik + 2 * len(self._optimum.curvatures) if self._optimum else None

    @property
    def aicc(self) -> float | None:
        """AIC corrected for the size of the sample."""
        if self.aic is None or self.npar is None:
            return None
        spare = self._problem.sample_size - self.npar - 1
        return self.aic + 2 * self.npar * (self.npar + 1) / spare if spare > 0 else np.inf

    def summary(self) -> pd.DataFrame:
        """One row a parameter. `lower` and `upper` bound a 95% highest-density or Wald interval."""
        return self._table.copy()

    def predict(self, parameter: str, newdata: Any = None) -> pd.DataFrame:
        """A parameter such as "phi" on its natural scale, with its standard error and 95% interval.

        There is a row for each distinct value of its variables in the data, or for each row of `newdata`.
        """
        return predict([self], np.ones(1), parameter, newdata)

    def profile(self, parameters: Sequence[str] | None = None) -> pd.DataFrame:
        """95% profile-likelihood intervals; by default for every row of the summary that can have one."""
        if self._optimum is None:
            raise InputError("Profile intervals need a fit with method 'mle'. An MCMC fit has its own.")
        names = None if parameters is None else as_list(parameters)
        return profile_table(self._problem, self._optimum, self._table, names)

    def fitted(self) -> pd.DataFrame:
        """Each observed history, with its count, its fitted probability and its expected count."""
        return self._family_table("fitted", "fitted histories")

    def cell_probabilities(self) -> pd.DataFrame:
        """For each site and primary period, the probability of each history for an animal that is present."""
        return self._family_table("cells", "cell probabilities by site")

    def site_abundance(self) -> pd.DataFrame:
        """Each site's abundance given its own counts: the mean, the mode and a 95% interval."""
        return self._family_table("sites", "abundance by site")

    def density_surface(self) -> pd.DataFrame:
        """For each cell of a spatial model's mask, the animals a km² that its formula expects, with a 95% interval.

        `realised` is the density of centres given the detections: those of the animals seen, and of those missed.
        """
        return space.density_surface([self], np.ones(1))

    def activity_centres(self) -> pd.DataFrame:
        """The mean place of each history's centre. `spread` is its root mean square distance from there."""
        return space.activity_centres([self], np.ones(1))

    def region_abundance(self, region: Any) -> pd.DataFrame:
        """The expected number of centres in a region, which is given like a mask. `area` is in km²."""
        return space.region_abundance([self], np.ones(1), region)

    def posterior_states(self) -> pd.DataFrame:
        """For each row of the data and each occasion, the probability of each state, such as alive or dead."""
        return posterior_states([self], np.ones(1))

    def matches(self, least: float = 0.0) -> pd.DataFrame:
        """For each left and right row, the probability that they are one animal; the likeliest first.

        `mcse` is its Monte Carlo error. Pairs with a probability under `least` are left out. With three marks or
        more, `left` and `right` are any two rows whose marks differ, and `left_marks` and `right_marks` name those.
        """
        if self._problem.matching is None:
            raise InputError("These data have nothing to match: that takes rows of different marks.")
        return match_table(self.data, sampled_run(self, "matches"), least)

    def predictive_check(self, replicates: int = 1000, seed: int = 0) -> PredictiveCheck:
        """Set the observed counts beside those of data drawn from the fitted model."""
        return check_predictions(self, replicates, seed)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How far each row of the summary depends on the priors, from the draws that are stored.

        `prior` and `likelihood` are the sensitivities of Kallioinen et al. (2023) to all the priors and to the data;
        the second is NaN with a matching or a prior on N. `strongest` is the prior that matters most. Were it half as
        strong, the estimate would `shift` by so many posterior sds, and its `median` would be `weakened`.
        """
        return sensitivity_table(self)

    def loo(self) -> pd.Series:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling, of animals that are known, or sites.

        `elpd` is the expected log predictive density, which is higher for a better model; `se` is its standard error,
        and `p` the effective number of parameters. Of the `units`, so many are `unreliable` by their Pareto k, of
        which `worst_k` is the largest. `draws` were used.
        """
        from mmjax.results.checks.criteria import loo  # xarray is slow to import

        return loo(self)

    def waic(self) -> pd.Series:
        """As `loo`, by the widely applicable information criterion, which is -2 `elpd`. It has `worst_variance`."""
        from mmjax.results.checks.criteria import waic

        return waic(self)

    def plot(
        self, kind: str | None = None, parameter: str | None = None, against: str | None = None
    ) -> "Figure":
        """A Matplotlib figure.

        Args:
            kind: "posterior", "trace" (with ranks), "occasions", "prediction", "matches" or "check"; or a spatial
                model's maps, "stations", "density", "centres" and "pairs". By default the posterior; under maximum
                likelihood, "density", "occasions" or else "prediction".
            parameter: The one to show. By default D or N, or those that suit the plot.
            against: For "prediction", the numeric variable along the curve.
        """
        from mmjax.results.drawing import plots

        if kind in space.MAPS or (not kind and self.method == "mle" and self._problem.space):
            return space.draw_map(self, self, kind or "density")
        if not kind and self.method == "mle":
            kind = "occasions" if plots.series_by_occasion(self._table, [self._problem]) else "prediction"
        match kind or "posterior":
            case "posterior":
                return plots.posterior(self.draws, self._table, parameter)
            case "trace":
                return plots.traces(self.draws, self._table, parameter)
            case "occasions":
                return plots.by_occasion(self._table, [self._problem], parameter, self.model.family)
            case "prediction":
                return plots.curves(self.predict, [self._problem], parameter, against)
            case "matches":
                return plots.match_grid(self.matches(least=1e-4))
            case "check":
                return plots.check_counts(self.predictive_check())
        raise InputError(
            f"A fit has no plot {kind!r}. {choices(str(kind), PLOTS + space.MAPS * bool(self._problem.space))}"
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one netCDF file, which `load` and ArviZ open."""
        from mmjax.results.files.saving import save_fit

        check_writable(Path(path), overwrite)
        save_fit(Path(path), self)

    def to_arviz(self) -> Any:
        """The draws as ArviZ's own type: a DataTree, or InferenceData before ArviZ 1.

        Where `loo` applies it has a `log_likelihood` group, whose draws are thinned if the data are large.
        """
        from mmjax.results.checks.criteria import likelihood_groups
        from mmjax.results.files.inference_data import run_groups, to_arviz

        return to_arviz(run_groups(sampled_run(self, "draws")) | likelihood_groups(self))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        run = self._run
        found = {
            "family": self.model.family,
            "formulas": self.model.formulas,
            "method": self.method,
            "answer": self._answer,
            **as_json(self.data),
            "parameters": self._table.to_dict("index"),
            "converged": self.converged,
            "warnings": self.warnings,
            "seconds": self.seconds,
        }
        if run is None:
            return plain(
                found | {name: getattr(self, name) for name in ("neg2loglik", "npar", "aic", "aicc")}
            )
        found |= {"priors": self._problem.layout.used_priors, "seed": self.seed, "chains": run.chains}
        found |= {"superchains": run.nested or None}
        return plain(
            found | {"draws": len(run.kept.draws or ()), "thin": run.thin, "stopped_by": self.stopped_by}
        )

    def _family_table(self, name: str, words: str) -> pd.DataFrame:
        if name not in self._problem.tables:
            raise InputError(f"A {self.model.family} model has no {words}. See fitted and predict.")
        return self._problem.tables[name](some_positions(self, _TABLE_DRAWS))

    @property
    def _answer(self) -> str:
        return in_a_sentence([self], self._table, self.converged)

    def _display(self) -> Display:
        if self._run:
            how, notes = (
                f"MCMC with seed {self.seed}",
                ["Intervals are highest posterior density.", stop_reason(self._run)],
            )
        else:
            how = "maximum likelihood"
            notes = [
                f"-2 log L {self.neg2loglik:.3f}, {self.npar} parameters, AIC {self.aic:.3f}, AICc {self.aicc:.3f}."
            ]
        notes += span_notes(self._problem)
        heading = f"{self.model.family} model {title(self.model, self._problem)}, by {how}"
        return Display(
            heading,
            describe_data(self.data),
            [("", self._table)],
            notes,
            self.converged,
            self.warnings,
            self._answer,
        )

    def __repr__(self) -> str:
        return as_text(self._display())

    def _repr_html_(self) -> str:
        return as_html(self._display())
