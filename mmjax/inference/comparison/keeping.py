"""The checkpoint of a comparison: a folder with an ordinary checkpoint for each model that has got under way.

`comparison.json` comes first, and says which comparison that is, down to the models that have no file yet.
"""

import json
import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mmjax.errors import InputError
from mmjax.files import BestEffort, check_format, replacing
from mmjax.inference import checkpoints
from mmjax.models.model import Model
from mmjax.results.files.saving import data_content, data_fingerprint, model_fingerprint
from mmjax.results.files.values import fingerprint
from mmjax.results.fit import Fit
from mmjax.sampling.run import Run
from mmjax.sampling.settings import Settings

FORMAT = 1
MANIFEST = "comparison.json"
_SUBJECTS = {"data": "its data", "models": "its models or their order", "options": "its seed or options"}
_UNFINISHED = re.compile(r"\.(comparison\.json|model-\d{4}\.nc)\.\w{8}\.part")  # left by a kill in mid-write


@dataclass
class SetCheckpoint:
    folder: Path
    seeded: bool  # if not, the stored seed is taken up
    log_prior: np.ndarray
    _manifest: dict[str, Any] = field(default_factory=dict, init=False)
    _saving: BestEffort = field(default_factory=checkpoints.best_effort, init=False)

    def open(self, models: Sequence[Model], data: Any, settings: Settings) -> Settings:
        """Refuse a folder that is not of this very comparison. Gives the settings to go on with."""
        _check_place(self.folder)
        stored = _read_manifest(self.folder)
        if stored and not self.seeded:
            settings = replace(settings, seed=stored["seed"])
        self._manifest = {
            "format": FORMAT,
            "seed": settings.seed,
            "data": data_fingerprint(data_content(data)),
            "models": [model_fingerprint(model, data) for model in models],
            "options": fingerprint([asdict(settings), self.log_prior]),
        }
        if stored:
            for name, subject in _SUBJECTS.items():
                if stored[name] != self._manifest[name]:
                    raise self._refusal(f"differs in {subject}")
            if None in stored["models"]:
                raise self._refusal("uses your own code, which cannot be told to be the same as it was")
        return settings

    @property
    def seed(self) -> int:
        return self._manifest["seed"]

    def find(self, at: int, model: Model, data: Any, run: Run) -> Fit | None:
        """The fit that `run` starts, as far as it had gone."""
        path = _member(self.folder, at)
        if not path.exists():
            return None
        with suppress(InputError):  # its remedies are those of a single fit
            saved = checkpoints.find_checkpoint(path, model, data, run.settings, seeded=True)
            if (
                saved
                and saved._run
                and (saved._run.stream, saved._problem.binding) == (at, run.problem.binding)
            ):
                return saved
        raise InputError(
            f"{path} is damaged, or is not from this comparison and this version of mmjax. Delete it, and that "
            "model alone is fitted anew."
        )

    def begin(self) -> bool:
        """Whether fits may be saved: without the manifest, nothing could tell whose they are."""
        with self._saving.attempt():
            if not (self.folder / MANIFEST).exists():
                with suppress(OSError):  # the write then fails too, and says why
                    self.folder.mkdir(exist_ok=True)
                with replacing(self.folder / MANIFEST) as temporary:
                    temporary.write_text(json.dumps(self._manifest), encoding="utf-8")
            return True
        return False

    def keeper(self, at: int, model: Model, data: Any) -> checkpoints.Checkpointer:
        """The seed is stored already, so a short fit need be saved only at its end."""
        due = time.monotonic() + checkpoints.LEAST_GAP
        return checkpoints.Checkpointer(_member(self.folder, at), model, data, due, self._saving)

    def _refusal(self, what: str) -> InputError:
        return InputError(
            f"{self.folder} is the checkpoint of a comparison that {what}. To go on with it, repeat that "
            "comparison exactly; or delete the folder to start anew."
        )


def remove_checkpoint(folder: Path) -> None:
    """Only its own files, the manifest last; and then the folder, if nothing else is in it."""
    with suppress(OSError, InputError):
        if stored := _read_manifest(folder):
            parts = [path for path in folder.iterdir() if _UNFINISHED.fullmatch(path.name)]
            for path in (*parts, *(_member(folder, at) for at in range(len(stored["models"])))):
                path.unlink(missing_ok=True)
            (folder / MANIFEST).unlink()
        folder.rmdir()


def _member(folder: Path, at: int) -> Path:
    return folder / f"model-{at + 1:04}.nc"


def _check_place(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(
            f"{folder} is a file, and the checkpoint of a comparison is a folder. Name another, or move the file."
        )
    nearest = folder if folder.exists() else folder.parent
    if not nearest.is_dir() or not os.access(nearest, os.R_OK | os.W_OK):
        raise InputError(f"Cannot write {folder}: {nearest} is missing or read-only. Choose another.")


def _read_manifest(folder: Path) -> dict[str, Any] | None:
    """None for a new or empty folder."""
    foreign = InputError(
        f"{folder} exists and is not the checkpoint of a comparison. Name a new or empty folder."
    )
    if not (folder / MANIFEST).exists():
        if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise foreign
        return None
    try:
        stored = json.loads((folder / MANIFEST).read_bytes())
        version = stored["format"]
    except (OSError, ValueError, KeyError, TypeError):
        raise foreign from None
    check_format(folder / MANIFEST, version, FORMAT)
    kinds = {"seed": int, "data": str, "models": list, "options": str}
    if not all(isinstance(stored.get(name), kind) for name, kind in kinds.items()):
        raise foreign
    return stored
