"""`load`: whatever was saved."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mmjax.models.model import Model


def load(path: str | os.PathLike[str], *, model: Model | Sequence[Model] | None = None) -> Any:
    """Open a saved `Fit`, checkpoint or `Comparison`, or the folder of a `Study`.

    Args:
        model: Needed only where the model used code of your own, such as a function for `cells`.
    """
    if Path(path).is_dir():
        from mmjax.studies.running import load_study

        return load_study(Path(path))
    from mmjax.inference.loading import load_saved

    return load_saved(Path(path), model)
