"""A zip file of one JSON document and some NumPy arrays."""

from __future__ import annotations

import io
import json
import math
import os
import secrets
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastgam.errors import DataError

VERSION = 1
_FORMAT, _DOCUMENT = "fastgam model", "model.json"


def write(path: Path, document: dict[str, Any], arrays: Sequence[np.ndarray]) -> None:
    """Whatever happens, `path` is afterwards either what it was or the whole new file."""
    path = Path(os.path.realpath(path))
    temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(6)}")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                header = {"format": _FORMAT, "version": VERSION, "arrays": len(arrays)}
                archive.writestr(_DOCUMENT, json.dumps(header | document, allow_nan=False))
                for j, array in enumerate(arrays):
                    with archive.open(f"{j}.npy", "w", force_zip64=array.nbytes > 2**30) as entry:
                        np.lib.format.write_array(entry, array, (1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _array(content: bytes) -> np.ndarray:
    """The header is believed only as far as there are bytes for it."""
    np.lib.format.read_magic(stream := io.BytesIO(content))
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biufUMm" or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array's header does not suit its contents")
    values = np.frombuffer(content, dtype, offset=stream.tell()).astype(dtype.newbyteorder("="))
    return values.reshape(shape, order="F" if by_columns else "C")


def read(file: Any, name: str) -> tuple[dict[str, Any], list[np.ndarray]]:
    with zipfile.ZipFile(file) as archive:
        document = json.loads(archive.read(_DOCUMENT))
        if document["format"] != _FORMAT or document["version"] < 1:
            raise ValueError("it has another format")
        if document["version"] > VERSION:
            raise DataError(
                f"{name} has format version {document['version']}, and this fastgam reads up to {VERSION}. "
                "Upgrade fastgam."
            )
        return document, [_array(archive.read(f"{j}.npy")) for j in range(document["arrays"])]
