"""Progress on standard error: one live line in a terminal or notebook, and occasional lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

Show = Callable[[str], None]
_LOG_EVERY = 10.0  # seconds


@contextmanager
def showing(progress: bool | None) -> Iterator[Show]:
    """Yield a function that shows "stage: detail". None shows it only where someone is watching."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    if progress is False or (progress is None and not live):
        yield lambda text: None
    elif console.is_terminal:
        with console.status("") as status:
            yield lambda text: status.update(Text(text))
    else:
        last: dict[str, float] = {}

        def log(text: str) -> None:
            stage = text.partition(":")[0]
            if stage not in last or time.monotonic() - last[stage] >= _LOG_EVERY:
                last[stage] = time.monotonic()
                console.print(Text(text), soft_wrap=True)

        yield log
