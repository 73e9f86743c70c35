"""A study on disk: `study.json`, and one JSON file for each finished chunk. Each file is written whole."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmjax.errors import InputError
from mmjax.files import check_format, replacing
from mmjax.text import plain

FORMAT = 2
MANIFEST = "study.json"


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None if there is none."""
    if not (folder / MANIFEST).exists():
        return None
    return _read(folder / MANIFEST, "Restore it, or start the study again in another folder.")


def check_empty(folder: Path) -> None:
    if folder.is_file() or (
        folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir())
    ):
        raise InputError(f"{folder} exists and does not hold a study. Name a new or empty folder.")


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Name another.") from None
    try:
        _write(folder / MANIFEST, manifest)
    except InputError:
        if new:
            folder.rmdir()
        raise


def read_chunks(folder: Path) -> Iterator[dict[str, Any]]:
    for path in sorted(folder.glob("chunk-*.json")):
        yield _read(path, "Delete it, and the study will do that chunk again.")


def write_chunk(folder: Path, chunk: dict[str, Any]) -> None:
    indices = [each["index"] for each in chunk["datasets"]]
    _write(folder / f"chunk-{chunk['scenario']:04}-{min(indices):07}-{max(indices):07}.json", chunk)


def _read(path: Path, remedy: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = content["format"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or cannot be read. {remedy}") from None
    check_format(path, version, FORMAT)
    return content


def _write(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(plain({"format": FORMAT, **content})), encoding="utf-8")
