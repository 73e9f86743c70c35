from pathlib import Path
from typing import Any

from mmjax.studies.running import load_study


def load(path: Any) -> Any:
    return load_study(Path(path))
