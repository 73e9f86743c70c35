"""The result of a simulation study."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mmjax.errors import InputError, choices, listing
from mmjax.studies.chunks import FIELDS
from mmjax.text import for_reading, plain, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATUSES = ("converged", "unconverged", "empty", "failed")
_KEYS = ["scenario", "analysis"]


class Collector:
    """Takes in finished chunks, and keeps each data set once."""

    def __init__(self, datasets: int) -> None:
        self.datasets, self.done = datasets, set[tuple[int, int]]()
        self.outcomes: list[pd.DataFrame] = []
        self.estimates: list[pd.DataFrame] = []
        self.seconds: dict[str, float] = {}

    def add(self, chunk: dict[str, Any]) -> None:
        outcomes, estimates = [], []
        for dataset in chunk["datasets"]:
            key = chunk["scenario"], dataset["index"]
            if key in self.done or key[1] >= self.datasets:
                continue
            self.done.add(key)
            for label, found in dataset["analyses"].items():
                outcomes.append((key[0], label, key[1], found["status"], found["reason"]))
                estimates += [(*outcomes[-1][:4], name, *row) for name, row in found["estimates"].items()]
        head = [*_KEYS, "dataset", "status"]
        self.outcomes.append(pd.DataFrame(outcomes, columns=[*head, "reason"]))
        frame = pd.DataFrame(estimates, columns=[*head, "parameter", *FIELDS])
        self.estimates.append(frame.astype(dict.fromkeys(FIELDS, float)))
        self.seconds = {stage: self.seconds.get(stage, 0.0) + x for stage, x in chunk["seconds"].items()}

    def study(self, manifest: dict[str, Any], total: float) -> "Study":
        def joined(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
            parts = list(parts)
            frame = pd.concat([part for part in parts if len(part)] or parts[:1])
            order = frame["analysis"].map(manifest["analyses"].index)
            return frame.iloc[np.lexsort([frame["dataset"], order, frame["scenario"]])].reset_index(drop=True)

        if not self.outcomes:
            raise InputError("This study has not finished any chunk yet. Run it again to go on with it.")
        seconds = self.seconds | {"total": total}
        return Study(manifest["seed"], seconds, manifest, joined(self.outcomes), joined(self.estimates))


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` returns. Scenarios and data sets are numbered from 0.

    Attributes:
        seed: The seed that gives this study again.
        seconds: The time in `total`, and the time that all workers together spent in each stage.
    """

    seed: int
    seconds: dict[str, float]
    _manifest: dict[str, Any]
    _outcomes: pd.DataFrame
    _estimates: pd.DataFrame

    @property
    def converged(self) -> bool:
        """Whether every fit that could be made has converged."""
        return not (self._outcomes["status"] == "unconverged").any() and len(self._estimates) > 0

    @property
    def warnings(self) -> list[str]:
        """What became of the data sets that did not give a converged fit."""
        statuses, found = self._outcomes["status"], []
        for status, text in (
            (
                "unconverged",
                "NOT CONVERGED: {}. They are in the table; summary(converged_only=True) leaves them out.",
            ),
            (
                "empty",
                "The data were empty for {}, so the table is of data sets in which something was seen.",
            ),
            (
                "failed",
                "The model could not be fitted for {}, which are not in the table. The first reason: {}",
            ),
        ):
            reasons = self._outcomes["reason"][statuses == status]
            if len(reasons):
                found.append(text.format(f"{len(reasons):,} of {len(statuses):,} fits", reasons.iloc[0]))
        lacking = self._estimates[self._estimates["estimate"].isna()]
        if len(lacking):
            found.append(
                f"{len(lacking.drop_duplicates([*_KEYS, 'dataset'])):,} of {len(statuses):,} fits have no finite "
                f"estimate of {listing(lacking['parameter'].unique(), 4)}: it is unbounded, or its mean does not "
                "exist. Its bias and RMSE are those of the other fits, and flatter the method."
            )
        planned = (
            self._manifest["datasets"] * len(self._manifest["scenarios"]) * len(self._manifest["analyses"])
        )
        return found + [f"The study is unfinished: {len(statuses):,} of {planned:,} fits."] * (
            len(statuses) < planned
        )

    def outcomes(self) -> pd.DataFrame:
        """One row a fit, with its status: "converged", "unconverged", "empty" or "failed"."""
        return self._outcomes.copy()

    def estimates(self) -> pd.DataFrame:
        """One row a fit and parameter. `rank` is the share of the posterior that lies below the truth."""
        return self._estimates.copy()

    def summary(self, *, pooled: bool = False, converged_only: bool = False) -> pd.DataFrame:
        """One row a scenario, analysis and parameter, with Monte Carlo errors.

        With `pooled`, the likes of phi[1] and phi[2] make one row, phi[*].
        """
        rows = self._estimates[(self._estimates["status"] == "converged") | (not converged_only)]
        error, bounded = rows["estimate"] - rows["truth"], rows["lower"].notna() & rows["upper"].notna()
        rows = rows.assign(
            bias=error,
            rmse=error**2,
            width=(rows["upper"] - rows["lower"]).where(bounded),
            coverage=1.0 * rows["truth"].between(rows["lower"], rows["upper"]),  # no interval, no cover
        )
        if pooled:
            rows["parameter"] = rows["parameter"].str.replace(
                r"^(?!beta_|rho)(\w+)\[.*\]$", r"\1[*]", regex=True
            )
        keys, measures = [*_KEYS, "parameter"], ["bias", "rmse", "width", "coverage"]
        # The values of one data set are not independent, so they are averaged first.
        each = (
            rows.groupby([*keys, "dataset"], sort=False)[["truth", *measures]]
            .mean()
            .groupby(keys, sort=False)
        )
        table, errors = each.mean(), each.sem()
        table["rmse"] = np.sqrt(table["rmse"])
        errors["rmse"] /= 2 * table["rmse"].clip(lower=1e-300)
        table = table.join(errors[measures].add_suffix("_mcse")).assign(datasets=each.size()).reset_index()
        table = table[
            [*keys, "truth", *(name + end for name in measures for end in ("", "_mcse")), "datasets"]
        ]
        table = table.merge(self._counts().drop(columns="converged"), on=_KEYS)
        for at, (name, column) in enumerate(pd.DataFrame(self._manifest["scenarios"]).items()):
            table.insert(at + 1, str(name), column.to_numpy()[table["scenario"].to_numpy(int)])
        return table

    def plot(self, parameter: str | None = None, against: str | None = None) -> "Figure":
        """A parameter's RMSE, interval width and coverage, against something that the scenarios vary."""
        from mmjax.studies.plots import plot_precision

        table = pd.concat([self.summary(), self.summary(pooled=True)]).drop_duplicates([*_KEYS, "parameter"])
        names, varied = list(table["parameter"].unique()), list(pd.DataFrame(self._manifest["scenarios"]))
        parameter, against = parameter or next(iter(names), ""), against or next(iter(varied), "scenario")
        if not names:
            raise InputError("No data set could be fitted, so there is nothing to plot. See the warnings.")
        if parameter not in names:
            raise InputError(f"The study has no parameter {parameter!r}. {choices(parameter, names)}")
        if against not in [*varied, "scenario"]:
            raise InputError(
                f"The scenarios do not vary {against!r}. They vary: {listing(varied) or 'nothing'}."
            )
        lines = [name for name in [*varied, "analysis"] if name != against and table[name].nunique() > 1]
        return plot_precision(table[table["parameter"] == parameter], against, lines)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. `parameters` is the first scenario's first analysis; `table` has them all."""
        table, manifest = self.summary(), self._manifest
        first = table[(table["scenario"] == 0) & (table["analysis"] == manifest["analyses"][0])]
        return plain(
            {
                **{name: manifest[name] for name in ("family", "data", "datasets", "scenarios", "analyses")},
                "parameters": first.set_index("parameter").loc[:, "truth":].to_dict("index"),
                "table": table.to_dict("records"),
                "counts": self._counts().to_dict("records"),
                "converged": self.converged,
                "warnings": self.warnings,
                "seed": self.seed,
                "seconds": self.seconds,
            }
        )

    def __repr__(self) -> str:
        table, manifest = self.summary(), self._manifest
        lines = [
            f"{manifest['family']} study of {manifest['datasets']:,} data sets a scenario, with seed {self.seed}"
        ]
        for counts in self._counts().to_dict("records"):
            rows = table[
                (table["scenario"] == counts["scenario"]) & (table["analysis"] == counts["analysis"])
            ]
            setting = [f"{name}={x}" for name, x in manifest["scenarios"][counts["scenario"]].items()]
            label = ", ".join(setting + [counts["analysis"]] * (len(manifest["analyses"]) > 1)) or "Fits"
            lines += ["", f"{label}: " + ", ".join(f"{counts[status]:,} {status}" for status in STATUSES)]
            if len(rows):
                lines.append(
                    for_reading(rows.set_index("parameter").loc[:, "truth":"coverage_mcse"]).to_string()
                )
        return printable("\n".join(lines + [f"Warning: {warning}" for warning in self.warnings]))

    def _counts(self) -> pd.DataFrame:
        flags = {status: self._outcomes["status"] == status for status in STATUSES}
        return self._outcomes[_KEYS].assign(**flags).groupby(_KEYS, sort=False, as_index=False).sum()
