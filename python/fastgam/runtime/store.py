"""A private, bounded folder of compiled programs. Whatever is wrong with it costs only a compilation."""

import contextlib
import hashlib
import os
import stat
import tempfile
from pathlib import Path

MAX_BYTES = 2**28
_SUFFIX = ".program"


def store_folder() -> Path | None:
    """Where programs are kept. FASTGAM_CACHE_DIR moves it, and an empty value turns the store off."""
    chosen = os.environ.get("FASTGAM_CACHE_DIR")
    if chosen is None:
        chosen = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "fastgam")
    expanded = os.path.expanduser(chosen)
    return Path(expanded) if chosen and not expanded.startswith("~") else None


def _is_private(status: os.stat_result) -> bool:
    """A program is machine code, so nobody else may have been able to write it."""
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def read(key: str) -> bytes | None:
    """The program stored under `key`, if it is whole and is this user's own."""
    if (folder := store_folder()) is None:
        return None
    path = folder / (key + _SUFFIX)
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW), "rb") as file:
            status = os.fstat(file.fileno())
            if not (_is_private(status) and stat.S_ISREG(status.st_mode) and status.st_size <= MAX_BYTES):
                return None
            checksum, payload = file.read(32), file.read()
    except OSError:
        return None
    if checksum != _checksum(key, payload):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the programs used least recently are the first to go
    return payload


def is_writable() -> bool:
    if (folder := store_folder()) is None:
        return False
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def write(key: str, payload: bytes) -> None:
    if (folder := store_folder()) is None:
        return
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor, draft = tempfile.mkstemp(_SUFFIX, "draft-", folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(_checksum(key, payload) + payload)
            os.replace(draft, folder / (key + _SUFFIX))
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(folder)


def _trim(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.glob("*" + _SUFFIX)]
    entries.sort(key=lambda entry: -entry[0].st_mtime)
    total = 0
    for status, path in entries:
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
