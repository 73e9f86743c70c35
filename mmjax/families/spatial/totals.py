"""From the record of a draw to density and abundance: in all, by session and by group."""

from dataclasses import dataclass

import numpy as np

from mmjax.histories.abundance import draw_counts
from mmjax.models.problem import Record, Report


@dataclass(frozen=True)
class Totals:
    """D is the density that the model expects. N is the animals in the mask: those seen and those missed."""

    sessions: tuple[str, ...]
    groups: tuple[str, ...]  # empty without groups
    areas: np.ndarray  # of the sessions' masks
    known: np.ndarray  # [session, group]: the rows that are surely of each

    def report(self, record: Record, rng: np.random.Generator | None) -> Report:
        expected, missed, seen = self.by_class(record, rng)
        counts = seen + (missed if rng is None else draw_counts(rng, missed))
        densities, totals = self.densities(expected), self.counts(counts)
        heads = {"D": densities["D"]} | ({"N": totals["N"]} if "N" in totals else {})
        return heads | {"n": np.round(seen.sum(axis=(-1, -2)))} | densities | totals

    def scatter(self, record: Record) -> Report:
        expected, missed, _ = self.by_class(record, None)
        if "inverse" not in record:
            return self.counts(missed)
        variance = self.variance(record)
        return self.densities(variance, power=2) | self.counts(variance - expected)

    def variance(self, record: Record) -> np.ndarray:
        """Of the expected numbers, under the conditional likelihood, that comes of which animals were seen."""
        return self._shaped(record["squares"]) * self.areas[:, None] ** 2

    def by_class(
        self, record: Record, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[..., session, group]: the animals that are expected, the mean of those missed, and those seen.

        Under the conditional likelihood each animal seen stands for 1 / a of them a km2, where a is its effective area.
        The gamma drawn for their sum is exact where they are alike, and otherwise has the right mean and variance.
        """
        if "inverse" not in record:
            expected, missed, seen = (self._shaped(record[name]) for name in ("expected", "missed", "seen"))
            return expected, missed, seen
        mean = self._shaped(record["inverse"]) * self.areas[:, None]
        seen, some = np.broadcast_to(self.known, mean.shape), np.maximum(mean, 1e-100)
        scale = np.maximum(self.variance(record) / some, 1e-100)
        expected = mean if rng is None else rng.gamma(mean / scale, scale)
        return expected, expected * np.maximum(1 - seen / some, 0), seen

    def densities(self, counts: np.ndarray, power: int = 1) -> Report:
        """Over several sessions, D is their mean by area."""
        whole = self.areas.sum() ** power
        found = {"D": counts.sum(axis=(-1, -2)) / whole}
        for at, label in enumerate(self.sessions if len(self.sessions) > 1 else ()):
            found[f"D[session={label}]"] = counts[..., at, :].sum(axis=-1) / self.areas[at] ** power
        return found | {
            f"D[{label}]": counts[..., at].sum(axis=-1) / whole for at, label in enumerate(self.groups)
        }

    def counts(self, counts: np.ndarray) -> Report:
        """Sessions may hold the same animals, so they have no sum."""
        if len(self.sessions) > 1:
            return {
                f"N[session={label}]": counts[..., at, :].sum(axis=-1)
                for at, label in enumerate(self.sessions)
            }
        by_group = {f"N[{label}]": counts[..., 0, at] for at, label in enumerate(self.groups)}
        return {"N": counts.sum(axis=(-1, -2))} | by_group

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values.astype(float).reshape(*values.shape[:-1], *self.known.shape)
