"""The saved file: groups for ArviZ, and the group `mmjax` with all else as JSON and arrays."""

import io
import json
import threading
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mmjax.errors import InputError
from mmjax.files import check_format, replacing
from mmjax.results.files.values import decode, encode
from mmjax.version import __version__

FORMAT = 2
_LIBRARIES = ("jax", "jaxlib", "blackjax", "numpyro", "numpy", "scipy", "pandas", "xarray")
_SIGNATURE = b"\x89HDF"
_HDF5 = threading.Lock()  # the models of a comparison are saved from threads, and HDF5 is not safe in several


def library_versions() -> dict[str, str]:
    return {"mmjax": __version__} | {name: version(name) for name in _LIBRARIES}


def write(
    path: Path, content: Mapping[str, Any], groups: Mapping[str, xr.Dataset], facts: Mapping[str, Any]
) -> None:
    """`facts` are for readers other than mmjax."""
    arrays: dict[str, np.ndarray] = {}
    text = json.dumps(encode(content, arrays))
    arrays["json"] = np.frombuffer(text.encode(), np.uint8)
    groups = {**groups, "mmjax": xr.Dataset({name: (f"{name}_item", x) for name, x in arrays.items()})}
    attributes = {name: json.dumps(value) for name, value in facts.items()}
    root = xr.Dataset(attrs={"mmjax_format": FORMAT, **attributes})
    encoding: dict[str, Any] = {
        f"/{group}": {name: {"fletcher32": True, "_FillValue": None} for name in dataset.data_vars}
        for group, dataset in groups.items()
    }
    image = io.BytesIO()  # HDF5 crashes the process if a disk fills under it
    with _HDF5:
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(image, engine="h5netcdf", encoding=encoding)
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def read(path: Path) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """The content gains `format`, the version in which it was written."""
    try:
        with open(path, "rb") as file:
            head = file.read(len(_SIGNATURE))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name and the folder.") from None
    foreign = InputError(f"{path} was not saved by mmjax. Name a file from save or --out.")
    if not _SIGNATURE.startswith(head):
        raise foreign
    try:
        with _HDF5, xr.open_datatree(path, engine="h5netcdf", mask_and_scale=False) as tree:
            if "mmjax_format" not in tree.attrs:
                raise foreign
            written = int(tree.attrs["mmjax_format"])
            check_format(path, written, FORMAT)
            groups = {name: child.to_dataset().load() for name, child in tree.children.items()}
        arrays = {str(name): variable.values for name, variable in groups["mmjax"].data_vars.items()}
        return decode(json.loads(arrays["json"].tobytes()), arrays) | {"format": written}, groups
    except InputError:
        raise
    except Exception:  # HDF5 reports damage with many kinds of error
        raise damaged(path) from None


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is truncated or damaged. Copy it again from its source, or repeat the fit.")
