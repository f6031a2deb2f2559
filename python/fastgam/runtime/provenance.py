"""What decides a program's machine code, besides the function and the arguments that it was traced from."""

import contextlib
import hashlib
import os
import platform
import sys
from functools import cache
from pathlib import Path

import jax
import jaxlib
import numpy as np
import scipy

from fastgam import _native

_TRACED_LAYERS = ("correlations", "design", "engine", "families", "mixed", "ops", "paths", "runtime", "tapes")


def _installation_digest() -> str:
    """The files of the extension and of the layers that programs are traced from.

    They also hold what a fingerprint of the code cannot reach, such as the rules registered with JAX.
    """
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    paths = [path for layer in _TRACED_LAYERS for path in sorted((package / layer).rglob("*.py"))]
    for path in (*paths, Path(_native.__file__)):
        with contextlib.suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _processor() -> str:
    """The features that XLA compiles for."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        first = file.read(16384).split("\n\n")[0].splitlines()
        wanted = "model name", "flags", "Features", "CPU part"
        return "\n".join(line for line in first if line.startswith(wanted))
    return platform.node() + platform.processor()


# These are read during the import, since an upgrade may later replace the files under a running process.
_AS_IMPORTED = _installation_digest(), os.environ.get("XLA_FLAGS")


@cache
def environment() -> tuple[object, ...]:
    """XLA reads its flags once, at some time between the import and the first program."""
    versions = jax.__version__, jaxlib.__version__, np.__version__, scipy.__version__, sys.version
    return _AS_IMPORTED, os.environ.get("XLA_FLAGS"), versions, platform.machine(), _processor()
