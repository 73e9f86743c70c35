"""Saving a run as it goes, and taking it up again."""

import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from mmjax.errors import InputError
from mmjax.files import check_writable
from mmjax.inference.loading import load_saved
from mmjax.models.base import Model
from mmjax.results.fit import Fit
from mmjax.results.saving import data_content, model_content, save_fit
from mmjax.results.state import FitState
from mmjax.results.values import fingerprint
from mmjax.sampling.run import Run
from mmjax.sampling.settings import Settings

LEAST_GAP = 2.0  # seconds
SHARE = 0.05  # of the time, at most, goes to saving


@dataclass
class Checkpointer:
    path: Path
    model: Model
    data: Any
    _due: float = field(default=0.0, init=False)

    def __call__(self, run: Run, seconds: dict[str, float]) -> None:
        """It is called between steps of the run, when its state is whole."""
        start = time.monotonic()
        if start >= self._due and not run.stopped_by:
            save_fit(
                self.path,
                FitState(self.model, self.data, False, [], seconds, pd.DataFrame(), run.problem, run),
            )
            self._due = time.monotonic() + max(LEAST_GAP, (time.monotonic() - start) / SHARE)


def find_checkpoint(path: Path, model: Model, data: Any, settings: Settings, seeded: bool) -> Fit | None:
    """The same fit, as far as it had gone. Unless `seeded`, its seed is taken up too."""
    check_writable(path, overwrite=True)
    if not path.exists():
        return None
    saved = load_saved(path, model)
    if not isinstance(saved, Fit) or saved._run is None:
        raise InputError(f"{path} exists and is not a checkpoint. Name another file.")
    options = [asdict(each) | ({} if seeded else {"seed": 0}) for each in (saved._run.settings, settings)]
    pairs = {
        "data": [data_content(each) | {"notices": ()} for each in (saved.data, data)],
        "model": [model_content(each) for each in (saved.model, model)],
        "seed or options": options,
    }
    for what, (old, new) in pairs.items():
        if fingerprint(old) != fingerprint(new):
            raise InputError(
                f"{path} is the checkpoint of a fit that differs in its {what}. Repeat that fit exactly to go on "
                "with it, or delete the file to start anew."
            )
    return saved
