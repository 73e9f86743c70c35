"""`fit_many`: one model, many data sets."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from mmjax.errors import FitWarning, InputError, listing, whole_number
from mmjax.inference.finishing import conclude, find_maximum
from mmjax.inference.methods import prepare, settings_for
from mmjax.models.model import Model, check_model
from mmjax.models.problem import Binding
from mmjax.progress import showing
from mmjax.results.fit import Fit
from mmjax.sampling.drivers.batch import Batch
from mmjax.sampling.drivers.chunking import MEMORY_MB, chunk_size
from mmjax.sampling.drivers.threads import in_parallel
from mmjax.sampling.run import start_run


def fit_many(
    model: Model,
    datasets: Iterable[Any],
    *,
    method: str = "mcmc",
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    target_ess: int | None = None,
    max_iterations: int | None = None,
    init: Mapping[str, Any] | None = None,
    dtype: str = "float64",
    tuned_for: str | None = None,
    memory_mb: int = MEMORY_MB,
    progress: bool | None = None,
) -> list[Fit]:
    """Fit one model to each of many data sets, padded to a few shapes and run together on all devices.

    `memory_mb` bounds the working memory; the fits that are returned come on top of it. The other options
    are those of `fit`.
    """
    check_model(model)
    if isinstance(datasets, str | pd.DataFrame) or not isinstance(datasets, Iterable):
        raise InputError("Give fit_many a list of data sets. For one data set, use fit.")
    settings = settings_for(
        method, seed, chains, draws, thin, target_ess, max_iterations, dtype, init, tuned_for
    )
    read, problems, runs = [], [], []
    for number, data in enumerate(datasets):
        with _naming(number):
            read.append(model._read(data))
            problems.append(prepare(model, read[-1], Binding(method == "mcmc", batched=True)))
            runs += [start_run(problems[-1], settings, number, batched=True)] if method == "mcmc" else []
    size = chunk_size(runs[0], len(runs), whole_number("memory_mb", memory_mb, 1)) if runs else 1

    def work(first: int, device: Any, stop: Callable[[], None]) -> dict[int, Fit]:
        start, batch, found = time.perf_counter(), Batch(device, stop), {}
        if not runs:
            with _naming(first):
                return {
                    first: find_maximum(
                        model, read[first], problems[first], settings.init, start, device, stop
                    )
                }
        for at, error in batch.drive(runs[first : first + size]):
            with _naming(first + at):
                if error:
                    raise error
            found[first + at] = conclude(model, read[first + at], runs[first + at], batch.seconds, start)
        return found

    fits: dict[int, Fit] = {}
    with showing(progress) as show:
        show(f"Fitting: 0 of {len(read):,} data sets")
        for _, found in in_parallel(work, range(0, len(read), size)):
            fits |= found
            show(f"Fitting: {len(fits):,} of {len(read):,} data sets")
    failed = [number for number in sorted(fits) if not fits[number].converged]
    if failed:
        message = (
            f"NOT CONVERGED: the data sets numbered {listing(failed)}, counting from 0. See their warnings."
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    return [fits[number] for number in sorted(fits)]


@contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Data set {number}, counting from 0: {error}") from None
