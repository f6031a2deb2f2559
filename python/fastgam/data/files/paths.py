"""Finds the files that a path, a folder, a pattern or a list of them stands for."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from fastgam.errors import DataError, warn

_PARQUET_NAME = re.compile(r"(?i)\.(parquet|parq|pq)(\.(gz|gzip|snappy|zst|zstd|br|brotli|lz4))?$")
_NOTES_NAME = re.compile(r"(?i)^(readme|licen[cs]e)|\.(md|txt|json|ya?ml|log|crc|md5|sha\d*|ini|db)$")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


class Part(NamedTuple):
    """A file, with the partition keys that the names of its folders give, as in year=2020."""

    path: Path
    keys: dict[str, str | None]


def _listed(data: object) -> Sequence[Any]:
    return data if isinstance(data, list | tuple) and data else [data]


def are_paths(data: object) -> bool:
    return all(isinstance(entry, str | os.PathLike) for entry in _listed(data))


def is_meant_as_parquet(path: Path) -> bool:
    """Whether it has Parquet's signature, or its suffix: a damaged file counts, so that reading it fails."""
    if _PARQUET_NAME.search(path.name):
        return True
    try:
        with open(path, "rb") as file:
            return file.read(4) == b"PAR1"
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Mend it, or leave it out.") from error


def _is_hidden(path: Path) -> bool:
    """Names such as _SUCCESS and _metadata hold no rows, but a partition key may start so too."""
    return path.name.startswith(".") or (path.name.startswith("_") and "=" not in path.name)


def _natural_order(path: Path) -> list[int | str]:
    """A sorting key that puts part-2 before part-10."""
    return [int(piece) if j % 2 else piece for j, piece in enumerate(re.split(r"(\d+)", str(path)))]


def expanded_paths(data: object) -> list[Path]:
    """The files and folders that were given, with each pattern replaced by its matches."""
    paths = []
    for entry in _listed(data):
        path = Path(entry).expanduser()
        matches = [path] if os.path.exists(path) else map(Path, glob.glob(str(path), recursive=True))
        found = sorted((match.absolute() for match in matches), key=_natural_order)
        if len(found) > 1:
            found = [match for match in found if not _is_hidden(match)]
        if not found:
            raise DataError(
                f"There is no file or folder {path.absolute()}. The data must be a table, or Parquet or CSV "
                "files on this machine."
            )
        matched = set(found)
        paths += [match for match in found if matched.isdisjoint(match.parents)]
    return paths


def _files_under(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """The files that pyarrow.dataset would find, but with no folder read twice and no broken link hidden."""
    pending = [folder]
    while pending:
        current = pending.pop()
        if current.resolve() in visited:
            continue
        visited.add(current.resolve())
        try:
            entries = [entry for entry in current.iterdir() if not _is_hidden(entry)]
        except OSError as error:
            raise DataError(f"The folder {current} cannot be read: {error.strerror}.") from error
        for entry in sorted(entries):
            if not entry.exists():
                raise DataError(f"{entry} is a link to something that is not there. Mend or remove it.")
            if not entry.is_dir():
                yield entry
            elif entry.is_symlink():
                pending.insert(0, entry)  # a folder is found by its own name first, which may be a key
            else:
                pending.append(entry)


def _parquet_files_in(folder: Path) -> list[Path]:
    parts, others = [], []
    for path in sorted(_files_under(folder, set()), key=_natural_order):
        if path.is_file() and is_meant_as_parquet(path):
            parts.append(path)
        elif not _NOTES_NAME.search(path.name):
            others.append(path)
    if not parts:
        advice = f" To read CSV files, give a pattern such as {folder / '*.csv'}." if others else ""
        raise DataError(f"The folder {folder} holds no Parquet files.{advice}")
    if others:
        warn(
            f"{len(others):,} file(s) in {folder} are not Parquet and were left out, such as "
            f"{others[0].name}. Convert them if they hold rows, and otherwise move them or start their names "
            "with '_'."
        )
    return parts


def parquet_parts(data: object) -> list[Part]:
    """The files, with keys from the folders below the deepest one that holds all that was given."""
    paths = expanded_paths(data)
    root = os.path.commonpath([path if path.is_dir() else path.parent for path in paths])
    parts = []
    for given in paths:
        for path in _parquet_files_in(given) if given.is_dir() else [given]:
            folders = path.parent.relative_to(root).parts
            pairs = (map(unquote, name.split("=", 1)) for name in folders if "=" in name)
            parts.append(Part(path, {key: None if label == _HIVE_NULL else label for key, label in pairs}))
    return parts
