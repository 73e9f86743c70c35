"""`load`: whatever was saved."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmjax.errors import InputError
from mmjax.models.model import Model


def load(path: str | os.PathLike[str], *, model: Model | Sequence[Model] | None = None) -> Any:
    """Open a saved `Fit`, checkpoint or `Comparison`, or the folder of a `Study`.

    Args:
        model: Needed only where the model used code of your own, such as a function for `cells`.
    """
    if Path(path).is_dir():
        from mmjax.inference.comparison.keeping import MANIFEST
        from mmjax.studies.running import load_study

        if (Path(path) / MANIFEST).exists():
            raise InputError(
                f"{path} is the checkpoint of a comparison. Repeat that comparison to go on from it; or name "
                "the file of one model in it."
            )
        return load_study(Path(path))
    from mmjax.inference.loading import load_saved

    return load_saved(Path(path), model)
