"""How many data sets a batch takes on at a time, from the memory that their runs will need."""

import math

import jax
import numpy as np

from mmjax.sampling.drivers.threads import workers
from mmjax.sampling.run import Run
from mmjax.sampling.sizing import count_lanes
from mmjax.sampling.storage import DRAW_BYTES

MEMORY_MB = 1000  # for the chunks in hand, on all local devices together
LARGEST_CHUNK = 1024  # a chunk's slowest runs leave lanes idle, and the larger it is the less that counts
_FILLS = 4  # on an accelerator a chunk may be larger, to fill its lanes this many times
# For the memory of a run.
_DRAWS_PER_ESS = 5
_BYTES_EACH = 8  # of a reported value
_COPIES = 4  # of the density and the chains
_CHECKING = 2  # further copies of the draws, which a check or a summary makes, for the runs of one call


def chunk_size(run: Run, datasets: int, memory_mb: float, shares: int | None = None) -> int:
    """How many data sets like this one a worker takes at a time."""
    settings, shares = run.settings, shares or len(workers())
    draws = (
        run.chains * settings.draws
        if settings.draws
        else _DRAWS_PER_ESS * max(settings.target_ess, 2 * run.chains)
    )
    quantities = 8 + 4 * run.position.shape[1]  # a guess, as nothing has been reported yet
    kept = min(_BYTES_EACH * draws * quantities, DRAW_BYTES)
    fixed = sum(
        np.asarray(leaf).nbytes for leaf in jax.tree.leaves((run.problem.density, run.position, run.right))
    )
    budget, each = memory_mb * 1e6 / shares, kept + _COPIES * fixed
    lanes = count_lanes(run.problem, run.kernel.regime, run.chains)
    affordable = max(budget // (each + _CHECKING * kept), (budget - lanes * _CHECKING * kept) // each)
    largest = max(LARGEST_CHUNK, _FILLS * lanes)
    rounds = math.ceil(datasets / shares / max(min(affordable, largest), 1))
    return math.ceil(datasets / shares / rounds) if datasets else 1  # all workers finish together
