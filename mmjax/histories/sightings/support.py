"""Whether fixed values of delta and alpha leave every record some chance, under some matching."""

from collections.abc import Mapping

import numpy as np

from mmjax.data.histories.histories import SEVERAL, Histories, place
from mmjax.data.histories.marks import sets
from mmjax.data.histories.marks.sampling import sampled_on
from mmjax.errors import InputError
from mmjax.histories.profiles import Profiles
from mmjax.histories.sightings.chances import showing
from mmjax.parameters.rates import Rate, given_cells


def check_records(data: Histories, profiles: Profiles, rates: Mapping[str, Rate]) -> None:
    own = {name: rates[name] for name in ("delta", "alpha") if name in rates}
    if not any(rate.fixed for rate in own.values()):
        return
    wrong = (_of_several if data.data_type == SEVERAL else _of_sides)(data, profiles, own)
    for row, at in np.argwhere(wrong)[:1]:
        raise InputError(
            f"{place(data, row)}, occasion {at + 1}: the fixed values of delta and alpha give no chance to the marks "
            "that were seen. Check which occasions and marks they name."
        )


def _can_differ(rate: Rate, value: float, data: Histories, profiles: Profiles) -> np.ndarray:
    """[row, occasion, type]: where the rate is not fixed at this value, in some group that the row may be of."""
    grid = rate.design.grid
    free = np.broadcast_to(given_cells(rate.fixed, grid) != value, grid.used.shape)
    if profiles.mixture:
        free = (profiles.allowed[:, None] >> profiles.group & 1) @ free > 0
    return (free if profiles.mixture else free[profiles.of_row]).reshape(len(data.ids), data.occasions, -1)


def _of_several(data: Histories, profiles: Profiles, rates: Mapping[str, Rate]) -> np.ndarray:
    assert data._encounters is not None
    shown, shows = showing(data)
    kinds = np.concatenate([_can_differ(rate, 0, data, profiles) for rate in rates.values()], axis=2)
    possible = np.einsum("rtk,tks->srt", kinds, shows) > 0
    return np.asarray(
        np.any([sets.holds(data._encounters, x) & ~can for x, can in zip(shown, possible)], axis=0)
    )


def _of_sides(data: Histories, profiles: Profiles, rates: Mapping[str, Rate]) -> np.ndarray:
    """A side that cannot have been alone needs a row of the other side that was seen then too."""
    both, left, right = np.moveaxis(_can_differ(rates["delta"], 0, data, profiles), 2, 0)
    apart = together = both
    if "alpha" in rates:
        apart, together = (both & _can_differ(rates["alpha"], x, data, profiles)[..., 0] for x in (1, 0))
    wrong = (data.codes > 0) & ~np.choose(data.codes, [both, left, right, apart, together])
    excused = np.zeros_like(wrong)
    for own, other in ((data.left, data.right), (data.right, data.left)):
        enough = (data.freq * own) @ wrong <= (data.freq * other) @ (data.codes > 0)
        excused |= own[:, None] & enough & apart & (data.data_type != "always")
    return np.asarray(wrong & ~excused & sampled_on(data).all(axis=0))
