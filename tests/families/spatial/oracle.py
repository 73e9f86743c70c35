"""The spatial model written out plainly: every station on every occasion, and every matching. It shares no code."""

import itertools
import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, ndtr

import mmjax as mm

SIDES = ("L", "R", "B")
CHANCES = {None: expit, "logit": expit, "probit": ndtr, "cloglog": lambda x: 1 - np.exp(-np.exp(x))}


@dataclass
class Study:
    """Tables as a user has them, in kilometres. `cameras` and `effort` are [station, occasion]."""

    log: pd.DataFrame
    traps: pd.DataFrame
    mask: pd.DataFrame
    effort: np.ndarray
    cameras: np.ndarray
    ruled_out: list = field(default_factory=list)

    def read(self):
        columns = [f"occ{at + 1}" for at in range(self.effort.shape[1])]
        traps = self.traps.join(pd.DataFrame(self.effort, columns=columns))
        cameras = self.traps[["trap"]].join(pd.DataFrame(self.cameras, columns=columns))
        options = {"mask": self.mask, "cameras": cameras, "units": "km", "ruled_out": self.ruled_out}
        return mm.read_detections(self.log, traps, **options, occasion_covariates=self.rain)

    @property
    def rain(self):
        return pd.DataFrame({"rain": np.cos(np.arange(self.effort.shape[1]))})


def small_study(rows, flanks=True, occasions=4):
    """Six stations, of which three have two cameras; one of those loses one, and another station stops."""
    traps = pd.DataFrame({"trap": list("abcdef"), "x": [0, 1, 2, 0, 1, 2.2], "y": [0, 0, 0.1, 1, 1.1, 1]})
    x, y = np.meshgrid(np.arange(-1.25, 3.5, 0.5), np.arange(-1.25, 2.5, 0.5))
    mask = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "cover": np.sin(x + 2 * y).ravel()})
    mask["land"] = np.select([mask["x"] < 0.5, mask["y"] < 0.5], ["wood", "marsh"], "grass")
    effort, cameras = np.ones((6, occasions)), np.ones((6, occasions), int)
    effort[5, -1], effort[2, 1], effort[3, 0] = 0, 0.5, 2
    cameras[[0, 1, 4]] += flanks
    cameras[1, 2:] = 1
    columns = ["animal", "trap", "occasion", "side", "sex", "known", "lost"]
    log = pd.DataFrame([(*row, 0, 0)[:7] for row in rows], columns=columns)
    log = log if flanks else log.drop(columns=["side", "known"])
    return Study(log, traps.assign(bait=[0, 1, 0, 1, 1, 0]), mask, effort, cameras)


def linear(values, name, terms):
    """Every value may have leading axes, for many sets of parameters at once."""
    return sum(
        np.asarray(values.get(f"beta_{name}[{label}]", 0.0))[..., None] * x for label, x in terms.items()
    )


def deviation(values, name, **levels):
    """The sum of a rate's random effects. `values["effects"]` has them by rate, factor and level."""
    return sum(
        own[tuple(str(levels[factor]) for factor in factors.split(":"))]
        for factors, own in values.get("effects", {}).get(name, {}).items()
    )


def log_history(study, model, values, rows, sex):
    """[..., cell], for one animal with these rows of the log. Its class is not known."""
    if "pmix" not in values:
        return log_in_class(study, model, values, rows, sex, 0)
    first, second = (log_in_class(study, model, values, rows, sex, x) for x in (0, 1))
    share = np.asarray(values["pmix"])[..., None]
    return np.logaddexp(np.log(1 - share) + first, np.log(share) + second)


def log_in_class(study, model, values, rows, sex, second):
    seen = [(r.trap, r.occasion - 1, getattr(r, "side", "L")) for r in rows.itertuples()]
    end = rows["occasion"].max() if rows["lost"].any() else study.effort.shape[1]
    name, total = "g0" if model.g0 else "lambda0", 0.0
    shapes = {}  # by station and sigma, as they are dear for many sets of parameters
    for t in range(end):
        hazards = {}
        for (k, trap), side in itertools.product(enumerate(study.traps.itertuples()), SIDES):
            cameras = study.cameras[k, t]
            effort = study.effort[k, t] * (cameras == 2 if side == "B" else cameras)
            if not effort or (side != "L" and "side" not in study.log):
                continue
            terms = {
                "c": any(s < t for _, s, _ in seen),
                "bk": any(j == trap.trap and s < t for j, s, _ in seen),
            }
            terms |= {"bait": trap.bait, "rain": math.cos(t), "sexM": sex == "M", "sideright": side == "R"}
            terms["sideboth"] = side == "B"
            added = {
                rate: second * np.asarray(values.get(f"h2_{rate}", 0.0))[..., None]
                + deviation(values, rate, trap=trap.trap, time=t + 1, bait=trap.bait, sex=sex)
                for rate in (name, "sigma")
            }
            sigma = np.exp(linear(values, "sigma", terms | {"Intercept": 1}) + added["sigma"])
            peak = linear(values, name, terms | {"Intercept": side != "B", "both": side == "B"}) + added[name]
            if (which := (k, sigma.tobytes())) not in shapes:
                d = np.hypot(study.mask["x"] - trap.x, study.mask["y"] - trap.y).to_numpy()
                fall = d / sigma if model.shape == "exponential" else d**2 / 2 / sigma**2
                shapes[which] = np.exp(-fall) + 1e-300
            shape = shapes[which]
            hazards[trap.trap, t, side] = (
                -effort * np.log1p(-CHANCES[model.link](peak) * shape)
                if model.g0
                else effort * np.exp(peak) * shape
            )
        here, summed = [key for key in hazards if key in seen], sum(hazards.values())
        if model.detector == "multi":
            total = total + (np.log(hazards[here[0]] / summed * -np.expm1(-summed)) if here else -summed)
            continue
        for key, hazard in hazards.items():
            if model.detector == "count":
                total = total + seen.count(key) * np.log(hazard) - hazard - math.lgamma(seen.count(key) + 1)
            else:
                total = total + (np.log(-np.expm1(-hazard)) if key in here else -hazard)
    return total


class Likelihood:
    """`values` has the coefficients by name, `male` (a share) if sex is modelled, and `linked`."""

    def __init__(self, study, model, values):
        self.study, self.model, self.values, self._known = study, model, values, {}
        male = np.asarray(values.get("male", 0.0))[..., None]
        self.shares = {"F": 1 - male, "M": male} if "male" in values else {"": 1 - male}
        cover = study.mask["cover"].to_numpy()
        self.mass = 0.25 * np.exp(
            linear(values, "density", {"Intercept": np.ones(len(cover)), "cover": cover})
            + np.array([deviation(values, "density", land=x) for x in study.mask["land"]])
        )
        never = {sex: np.exp(log_history(study, model, values, study.log[:0], sex)) for sex in self.shares}
        self.missed = sum((self.mass * self.shares[sex] * never[sex]).sum(axis=-1) for sex in never)
        self.areas = {sex: 0.25 * (1 - never[sex]).sum(axis=-1) for sex in never}
        self.expected = self.mass.sum(axis=-1)
        flanks = study.log.groupby("animal", sort=False)
        self.ids = list(flanks.groups)
        alone = {x: "".join(set(r.get("side", "?"))) * (not np.any(r.get("known", 0))) for x, r in flanks}
        self.left, self.right = ([x for x in self.ids if alone[x] == side] for side in "LR")
        self.whole = [x for x in self.ids if x not in self.left + self.right]
        self.otherwise = sum("B" not in set(flanks.get_group(x).get("side", "B")) for x in self.whole)

    def by_cell(self, *ids):
        """[sex, ..., cell]: the log of the expected number of such animals."""
        rows = self.study.log[self.study.log["animal"].isin(ids)]
        stated = set(rows["sex"].dropna()) if "male" in self.values else set()
        return np.array(
            [
                log_history(self.study, self.model, self.values, rows, sex)
                + np.log(self.mass * share)
                - (0 if stated <= {sex} else np.inf)
                for sex, share in self.shares.items()
            ]
        )

    def animal(self, *ids):
        if ids not in self._known:
            self._known[ids] = logsumexp(self.by_cell(*ids), axis=(0, -1))
        return self._known[ids]

    def matchings(self):
        """Each as the right partner of every left row, or -1."""
        options = range(-1, len(self.right))
        for partners in itertools.product(options, repeat=len(self.left)):
            taken = [b for b in partners if b >= 0]
            pairs = [(a, self.right[b]) for a, b in zip(self.left, partners) if b >= 0]
            if len(set(taken)) == len(taken) and not set(pairs) & set(self.study.ruled_out):
                yield partners

    def of(self, partners=()):
        """The log of the Poisson process's density at this matching."""
        animals = [(a,) if b < 0 else (a, self.right[b]) for a, b in zip(self.left, partners)]
        animals += [(x,) for b, x in enumerate(self.right) if b not in partners]
        total = (
            sum(self.animal(*ids) for ids in animals + [(x,) for x in self.whole])
            - self.expected
            + self.missed
        )
        if "linked" in self.values:
            q = self.values["linked"]
            total = total + self.otherwise * np.log(q) + len(animals) * np.log(1 - q)
        return total

    def conditional(self):
        total = 0.0
        for _, rows in self.study.log.groupby("animal"):
            sex = rows["sex"].iloc[0]
            total += logsumexp(log_history(self.study, self.model, self.values, rows, sex)) + np.log(
                0.25 / self.areas[sex]
            )
        return total


# An ID, a station, an occasion, a side, a sex; and whether it is known and lost.
FLANKS = [
    ("L1", "a", 1, "L", "F"),
    ("L1", "b", 3, "L", "F"),
    ("L2", "c", 2, "L", None),
    ("L2", "f", 2, "L", None),
    ("L3", "e", 4, "L", "M"),
    ("R1", "a", 1, "R", None),
    ("R1", "d", 2, "R", None),
    ("R2", "f", 3, "R", "M"),
    ("R2", "f", 1, "R", "M"),
    ("R3", "b", 4, "R", "F"),
    ("W1", "e", 1, "B", "M"),
    ("W1", "e", 1, "L", "M"),
    ("W1", "d", 3, "R", "M"),
    ("W2", "c", 1, "L", None, 1),
    ("W2", "b", 2, "L", None, 1, 1),
]
ONE_MARK = [
    (f"A{animal}", trap, occasion, "", sex, 0, lost)
    for animal, trap, occasion, sex, lost in [
        (1, "a", 1, "F", 0),
        (1, "a", 2, "F", 0),
        (1, "b", 4, "F", 0),
        (2, "c", 2, "M", 0),
        (2, "f", 3, "M", 1),
        (3, "d", 1, "M", 0),
        (3, "e", 2, "M", 0),
        (3, "d", 3, "M", 0),
        (4, "e", 4, "F", 0),
    ]
]
