"""Data of kinds that mmjax does not model, told from live recaptures so that they are not fitted as such."""

import math

import numpy as np

from mmjax.errors import InputError

KINDS = {
    "known fate": "known-fate data, as from radio tracking",
    "dead recoveries": "dead recoveries",
    "live and dead": "live encounters with dead recoveries",
    "nests": "nest survival data",
}
# The chance that live recaptures would show the pattern of deaths: below the first they are refused.
CERTAIN, DOUBTFUL = 1e-5, 2e-3


def not_modelled(kind: str, evidence: str, remedy: str = "") -> InputError:
    text = f"{evidence}, so these are {KINDS[kind]}. mmjax models live recaptures only: use Program MARK."
    if kind in ("dead recoveries", "live and dead"):
        text += " Or write a recovery as a state of its own, and fit your own model with mm.Hidden."
    return InputError(f"{text} {remedy}".strip())


def paired_with_deaths(seen: np.ndarray, freq: np.ndarray) -> tuple[str, float]:
    """MARK's LDLD histories have a live and a dead place for each occasion, and nothing follows a death.

    Returns the kind that they would be, and the chance of that pattern in live recaptures; 1 if it is not there.
    """
    places = seen.shape[1]
    if places % 2 or places < 4:
        return "", 1.0
    ends = np.arange(places) == places - 1 - seen[:, ::-1].argmax(axis=1)[:, None]
    live, dead = seen[:, 0::2], seen[:, 1::2]
    if (seen & ~ends)[:, 1::2].any() or not live.any(axis=1).all():
        return "", 1.0
    # Were all places live, a sighting in an even one would be the last about as often as one in an odd place.
    last = (freq @ (seen & ends)[:, 0:-2:2].sum(axis=1) + 1) / (freq @ live[:, :-1].sum(axis=1) + 2)
    deaths = freq @ dead[:, :-1].sum(axis=1)
    chance = math.exp(deaths * math.log(last))
    # Nor would every animal be first seen in an odd place; but releases on some occasions only can do that.
    odd_starts = 0.5 ** float(min(freq @ ~live[:, 0], deaths))
    if live.sum(axis=1).max() == 1 and places > 4:
        return "dead recoveries", chance * odd_starts
    kind = "live and dead" if (dead & ~live).any() else "known fate"
    return kind, min(chance, max(chance * odd_starts, CERTAIN))


def holds_nests(numbers: list[np.ndarray | None]) -> bool:
    """Whether four columns in a row are the days found, last present and last checked, and a fate of 0 or 1."""
    for found, present, checked, fate in zip(numbers, numbers[1:], numbers[2:], numbers[3:]):
        if found is None or present is None or checked is None or fate is None or len(fate) < 3:
            continue
        ordered = (found >= 1) & (found <= present) & (present <= checked) & np.isin(fate, (0, 1))
        # A nest that failed was gone at its last check, and one that hatched was not.
        told = (present < checked) == (fate == 1)
        if min(ordered.mean(), told.mean()) > 0.9 and 0 < fate.mean() < 1 and (found < present).any():
            return bool(checked.max() > 4)
    return False
