"""Saving a run as it goes, and taking it up again."""

import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mmjax.errors import InputError
from mmjax.files import BestEffort, check_writable
from mmjax.inference.loading import restore, same_own_code
from mmjax.models.binding import bind
from mmjax.models.model import Model
from mmjax.results.files import netcdf
from mmjax.results.files.saving import data_content, data_fingerprint, model_fingerprint, save_fit
from mmjax.results.files.values import fingerprint
from mmjax.results.fit import Fit
from mmjax.results.state import FitState
from mmjax.sampling.run import Run
from mmjax.sampling.settings import Settings

LEAST_GAP = 2.0  # seconds
SHARE = 0.05  # of the time, at most, goes to saving


def best_effort() -> BestEffort:
    return BestEffort("The checkpoint was not saved, and the run goes on without it.")


@dataclass
class Checkpointer:
    path: Path
    model: Model
    data: Any
    due: float = 0.0  # by the monotonic clock
    saving: BestEffort = field(default_factory=best_effort)

    def __call__(self, run: Run, seconds: dict[str, float]) -> None:
        """It is called between steps of the run, when its state is whole."""
        start = time.monotonic()
        if start >= self.due and not run.stopped_by:
            self.save(FitState(self.model, self.data, False, [], seconds, pd.DataFrame(), run.problem, run))
            self.due = time.monotonic() + max(LEAST_GAP, (time.monotonic() - start) / SHARE)

    def save(self, state: FitState) -> None:
        with self.saving.attempt():
            save_fit(self.path, state)


def find_checkpoint(path: Path, model: Model, data: Any, settings: Settings, seeded: bool) -> Fit | None:
    """The same fit, as far as it had gone. Unless `seeded`, its seed is taken up too."""
    if path.is_dir():
        raise InputError(
            f"{path} is a folder, and the checkpoint of a fit is a file. Name another, or move the folder."
        )
    check_writable(path, overwrite=True)
    if not path.exists():
        return None
    content, groups = netcdf.read(path)
    if not content.get("run"):
        raise InputError(f"{path} exists and is not a checkpoint. Name another file.")

    def refuse(what: str) -> InputError:
        return InputError(
            f"{path} is the checkpoint of a fit that {what}. To go on with it, repeat that fit exactly, or load "
            "and extend it; or delete the file to start anew."
        )

    differs = refuse("differs in its model")
    if data_fingerprint(content["data"]) != data_fingerprint(data_content(data)):
        raise refuse("differs in its data")
    if (same := same_own_code(content, model, data)) is None:
        raise refuse("uses your own code, which cannot be told to be the same as it was")
    if not same:
        raise differs
    saved = restore(path, content, groups, model)
    assert isinstance(saved, Fit) and saved._run is not None
    if model_fingerprint(saved.model, data) != model_fingerprint(model, data):
        raise differs
    if saved._problem.binding.numeric_logicals:
        anew = bind(saved.model, data, replace(saved._problem.binding, numeric_logicals=False))
        if len(anew.layout.coordinates) != len(saved._problem.layout.coordinates):
            raise differs
    options = [asdict(each) | ({} if seeded else {"seed": 0}) for each in (saved._run.settings, settings)]
    if fingerprint(options[0]) != fingerprint(options[1]):
        raise refuse("differs in its seed or options")
    return saved
