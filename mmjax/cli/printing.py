"""Results to standard output, and all else to standard error."""

import json
import sys
from typing import Any

import mmjax as mm
from mmjax.cli.options import Output


def show(result: Any, output: Output) -> None:
    if output.json:
        show_json(result.to_dict())
    else:
        print(repr(result))
    if output.csv:
        mm.write_csv(result.summary(), output.csv, overwrite=output.overwrite)


def show_json(content: dict[str, Any]) -> None:
    from mmjax.text import plain

    print(json.dumps(plain(content), indent=2, allow_nan=False))


def tell(text: str) -> None:
    from mmjax.text import printable

    print(printable(text), file=sys.stderr)
