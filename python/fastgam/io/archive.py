"""A document as a zip file of `model.json`, which must follow its schema, and its named arrays.

`check` knows only the keywords that model.schema.json uses, because the jsonschema library takes over ten
times as long as the rest of `load`. The tests hold it to that library.
"""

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
from fastgam.io.forms import ARRAY_KINDS, Plain

_TYPES = {dict: ["object"], list: ["array"], str: ["string"], bool: ["boolean"], type(None): ["null"]}
_TYPES |= {int: ["integer", "number"], float: ["number"]}
VERSION = 2
_FORMAT, _DOCUMENT = "fastgam model", "model.json"


@cache
def schema() -> Plain:
    return json.loads(Path(__file__).with_name("model.schema.json").read_bytes())


def check(node: Plain, rule: Plain, place: str = "") -> None:
    """Raise a ValueError that names the place, unless the JSON follows the rule."""
    if "$ref" in rule:
        check(node, schema()["$defs"][rule["$ref"].removeprefix("#")], place)
    types = _TYPES[int if type(node) is float and node.is_integer() else type(node)]
    if "type" in rule and not any(name in rule["type"] for name in types):
        raise ValueError(f"{place} has the wrong type")
    if "enum" in rule and node not in rule["enum"]:
        raise ValueError(f"{place} is {node!r:.40}, which this fastgam does not know; a later one may")
    if type(node) in (int, float) and not rule.get("minimum", node) <= node <= rule.get("maximum", node):
        raise ValueError(f"{place} is out of range")
    if isinstance(node, list):
        if not rule.get("minItems", 0) <= len(node) <= rule.get("maxItems", len(node)):
            raise ValueError(f"{place} has the wrong length")
        # A list of the coefficients' names can have millions, so those are checked together.
        are_names = rule.get("items") == {"type": "string"} and set(map(type, node)) == {str}
        for j, item in enumerate(node if "items" in rule and not are_names else ()):
            check(item, rule["items"], f"{place}/{j}")
    if isinstance(node, dict):
        if missing := [name for name in rule.get("required", ()) if name not in node]:
            raise ValueError(f"{place}/{missing[0]} is missing")
        for name in node.keys() & rule.get("properties", ()):
            check(node[name], rule["properties"][name], f"{place}/{name}")
        for case in rule.get("allOf", ()):
            if node.get("kind") in case["if"]["properties"]["kind"]["enum"]:
                check(node, case["then"], place)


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
    check(text, schema())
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
            check(document, schema())
        return restored(document, cache(partial(_read_array, archive)))
