"""A document as a zip file: `model.json`, and each of its arrays under the name of its place."""

from __future__ import annotations

import io
import json
import math
import os
import secrets
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fastgam.errors import DataError
from fastgam.io import validation
from fastgam.io.forms import ARRAY_KINDS, Plain

VERSION = 2
_FORMAT, _DOCUMENT = "fastgam model", "model.json"


def flattened(document: Plain) -> tuple[Plain, dict[str, np.ndarray]]:
    """The document as strict JSON, and the arrays that it names. An array in several places has one name."""
    names, arrays = dict[int, str](), dict[str, np.ndarray]()

    def flatten(node: Plain, place: str) -> Plain:
        match node:
            case dict():
                return {key: flatten(part, f"{place}/{key}") for key, part in node.items()}
            case list():
                return [flatten(part, f"{place}/{j}") for j, part in enumerate(node)]
            case np.ndarray():
                name = names.setdefault(id(node), f"{place[1:]}.npy")
                arrays[name] = node
                return {"array": name}
            case float() if not math.isfinite(node):
                return {"float": str(node)}
        return node

    return flatten(document, ""), arrays


def restored(node: Plain, array_named: Callable[[str], np.ndarray]) -> Plain:
    """The document from which `flattened` made this JSON."""
    match node:
        case {"array": str(name)} if len(node) == 1:
            return array_named(name)
        case {"array": int(number)} if len(node) == 1:  # version 1 numbers its arrays
            return array_named(f"{number}.npy")
        case {"float": "nan" | "inf" | "-inf" as text} if len(node) == 1:
            return float(text)
        case dict():
            return {key: restored(part, array_named) for key, part in node.items()}
        case list():
            return [restored(part, array_named) for part in node]
    return node


def write(path: Path, document: Plain) -> None:
    """Write the file. Whatever happens, `path` is afterwards either what it was or the whole new file."""
    text, arrays = flattened({"format": _FORMAT, "version": VERSION} | document)
    validation.check(text, validation.schema())
    path = Path(os.path.realpath(path))
    temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(6)}")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(_DOCUMENT, json.dumps(text, allow_nan=False))
                for name, array in arrays.items():
                    # A strided view keeps the order of its axes, on which the last bits of products depend.
                    whole = array if array.flags.forc else np.array(array, order="K")
                    with archive.open(name, "w", force_zip64=array.nbytes > 2**30) as entry:
                        np.lib.format.write_array(entry, whole, (1, 0), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            temporary.chmod(path.stat().st_mode)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """The array of that name. Its header is believed only as far as there are bytes for it."""
    content = archive.read(name)
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in ARRAY_KINDS or math.prod(shape) * dtype.itemsize != len(content) - stream.tell():
        raise ValueError("an array's header does not suit its contents")
    values = np.frombuffer(content, dtype, offset=stream.tell()).astype(dtype.newbyteorder("="))
    return values.reshape(shape, order="F" if by_columns else "C")


def read(file: BinaryIO, name: str) -> Plain:
    """The document, of this version or an earlier one, with its arrays in their places."""
    with zipfile.ZipFile(file) as archive:
        document = json.loads(archive.read(_DOCUMENT))
        if document["format"] != _FORMAT or document["version"] < 1:
            raise ValueError("it has another format")
        if document["version"] > VERSION:
            raise DataError(
                f"{name} has format version {document['version']}, and this fastgam reads up to {VERSION}. "
                "Upgrade fastgam."
            )
        if document["version"] != 1:
            validation.check(document, validation.schema())
        return restored(document, cache(partial(_read_array, archive)))
