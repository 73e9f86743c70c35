"""All that warm-up learns from a round: sums that the device takes over the chains, and their reading.

The sums of several tiles of chains add up, and the reading is done for all the data sets of a call at once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmjax.runtime.arrays import AnyArray
from mmjax.sampling.warmup.metric import secant_sums, whitening

_QUARTERS = 4
_LOYALTY = 0.9  # of a pair from draw to draw; in the benchmark data, which sweeps mix well, it is under 0.4
_SURE = 4.0  # standard errors, for chains to be said to remember
_NEGLIGIBLE = 0.01  # as a share of a variance, or of the chains, however sure


class Watch(NamedTuple):
    draws: int  # rows of the trace; those that were not filled add nothing to the steps' sums
    mixing: bool = False  # then all must be filled
    many: bool = False  # the chains are enough to tell whether they remember the round's start


class Reading(NamedTuple):
    acceptance: np.ndarray  # [chain]
    typical: float  # their median
    factor: np.ndarray | None  # [size, size]: what would whiten the coordinates, if the round can tell
    stretch: tuple[float, float]  # its least and greatest
    draws_to_mix: float = np.inf  # to an effective draw of the slowest coordinate, or of the log density
    draws_to_cross: float = np.inf  # the same by lag-one correlation, which holds before the chains have met
    tight: bool = False  # at least two pairs hardly ever part
    remembers: bool = False  # a chain's end of the round depends on its start


def take(
    trace: dict[str, Any], moving: AnyArray, paired_below: AnyArray | None, real: AnyArray, watch: Watch
) -> dict[str, Any]:
    """From [draw, data set, chain, ...] to [data set, ...], with NumPy or with JAX."""
    xp = trace["position"].__array_namespace__()

    def rows(name: str) -> AnyArray:
        return trace[name][: watch.draws].astype(np.float64)

    sums = {"acceptance": xp.nan_to_num(rows("acceptance")).sum(axis=0).astype(np.float32)}
    if "bend" in trace:
        counted = moving[:, None, :] & real[None, :, None]
        sums |= secant_sums(*(xp.where(counted[None], rows(name), 0.0) for name in ("displacement", "bend")))
    if not watch.mixing:
        return sums
    series = xp.concat([rows("position"), xp.nan_to_num(rows("log_density"))[..., None]], axis=3)
    series = xp.where(real[None, None, :, None], series, 0.0)
    means = series.reshape(_QUARTERS, -1, *series.shape[1:]).mean(axis=1)
    sums |= {
        "quarters": xp.moveaxis(means.sum(axis=2), 0, 2),
        "products": xp.moveaxis((means[:, None] * means[None, :]).sum(axis=3), (0, 1), (2, 3)),
        "squares": (series**2).sum(axis=(0, 2)),
        "jumps": ((series[1:] - series[:-1]) ** 2).sum(axis=(0, 2)),
    }
    if paired_below is not None:
        sums |= _pair_sums(trace["right"][: watch.draws], paired_below, real, watch.many)
    return sums


def _pair_sums(right: AnyArray, paired_below: AnyArray, real: AnyArray, many: bool) -> dict[str, AnyArray]:
    xp = right.__array_namespace__()
    partner = xp.where((right < paired_below[None, :, None]) & real[None, None, :, None], right, -1)
    sums = {"loyal": ((partner[1:] == partner[:-1]) & (partner[1:] >= 0)).sum(axis=(0, 2), dtype=np.int32)}
    if not many:
        return sums
    # Half a round later, is a row more often with the same partner in its own chain than in the next?
    early, late = partner[: len(partner) // 2], partner[len(partner) // 2 :]
    own, other = ((early == each).mean(axis=0, dtype=np.float32) for each in (late, xp.roll(late, 1, axis=2)))
    excess = xp.where((real & xp.roll(real, 1))[None, :, None], own - other, 0.0)
    return sums | {"recall": xp.stack([excess.sum(axis=1), (excess**2).sum(axis=1)], axis=1)}


def merged(tiles: Sequence[dict[str, np.ndarray]], chains: int) -> dict[str, np.ndarray]:
    sums = {name: np.sum([tile[name] for tile in tiles], axis=0) for name in tiles[0] if name != "acceptance"}
    return sums | {"acceptance": np.concatenate([tile["acceptance"] for tile in tiles], axis=1)[:, :chains]}


def read(sums: dict[str, np.ndarray], moving: np.ndarray, draws: int, many: bool) -> list[Reading]:
    """For each data set. `draws` is the number that were filled."""
    acceptance = sums["acceptance"].astype(float) / draws
    count, chains = acceptance.shape
    columns: list[Any] = [acceptance, np.median(acceptance, axis=1).tolist()]
    columns += whitening(sums, moving) if "secants" in sums else ([None] * count, [(1.0, 1.0)] * count)
    if "quarters" in sums:
        watched = np.column_stack([moving, np.ones(count, bool)])  # the log density comes last
        to_mix, to_cross, remembers = _mixing(sums, watched, chains, draws, many)
        tight = np.zeros(count, bool)
        if "loyal" in sums:
            tight = has_loyal_pairs(sums["loyal"] / (chains * (draws - 1)))
        if "recall" in sums:
            mean, square = sums["recall"].transpose(1, 0, 2) / chains
            error = np.sqrt(np.maximum(square - mean**2, 0) / chains)
            remembers |= (mean > np.maximum(_SURE * error, _NEGLIGIBLE)).any(axis=1)
        columns += [each.tolist() for each in (to_mix, to_cross, tight, remembers)]
    return [Reading(*values) for values in zip(*columns)]


def has_loyal_pairs(loyalty: np.ndarray) -> np.ndarray:
    """From each left row's chance [..., row] of having a partner and keeping it for the next draw."""
    return np.sum(loyalty > _LOYALTY, axis=-1) >= 2


def _mixing(
    sums: dict[str, np.ndarray], watched: np.ndarray, chains: int, draws: int, many: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws to mix and to cross, and whether the chains remember."""
    centres = sums["quarters"] / chains  # [data set, series, quarter]
    mean, products = centres.mean(axis=2), sums["products"] / chains
    variance = sums["squares"] / (chains * draws) - mean**2
    watched = watched & (variance > 1e-13 * mean**2)  # else the series is constant, but for rounding
    variance = np.where(watched, variance, 1.0)

    def to_mix(square: np.ndarray, parts: int) -> np.ndarray:
        """From the mean square of the means of that many parts of a chain."""
        share = np.clip((square - mean**2) * chains * parts / (chains * parts - 1) / variance, 0, 1 - 1e-6)
        # The root allows for parts that are short; it is within 5% for autoregression, down to twice the result.
        return np.where(watched, draws / parts * share / np.sqrt(1 - share), 0)

    slowest = to_mix(np.trace(products, axis1=2, axis2=3) / _QUARTERS, _QUARTERS)
    remembers = np.zeros(len(mean), bool)
    if many:
        slowest = np.maximum(slowest, to_mix(products.mean(axis=(2, 3)), 1))
        among = products - centres[..., :, None] * centres[..., None, :]
        error = np.sqrt(np.abs(among[..., 0, 0] * among[..., -1, -1]) / chains)
        remembers = (watched & (among[..., 0, -1] > np.maximum(_SURE * error, _NEGLIGIBLE * variance))).any(
            axis=1
        )
    jump = sums["jumps"] / (chains * (draws - 1)) / variance
    jump = np.where(watched, jump, np.inf)[:, :-1].min(axis=1, initial=np.inf)
    return np.maximum(slowest.max(axis=1), 1), 4 / np.clip(jump, 1e-12, 2.0) - 1, remembers
