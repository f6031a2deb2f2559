"""Reports how this installation runs."""

import platform

import jax
import jaxlib
import numpy as np

from fastgam import _native
from fastgam.runtime.kernel_settings import uses_custom_calls
from fastgam.runtime.store import store_folder

__version__ = "0.1.0"


def show_config() -> None:
    """Print the versions, and the kernels, instruction set and threads that fits will use."""
    kernels = "native C++, as XLA custom calls" if uses_custom_calls() else "plain XLA (FASTGAM_KERNELS=xla)"
    rows = {
        "fastgam": f"{__version__} ({_native.build_description()})",
        "Kernels": kernels,
        "Vectorised": f"{_native.instruction_set()} (available: {', '.join(_native.instruction_sets())})",
        "Threads": _native.thread_limit(),
        "Sparse solver": _native.sparse_backend(),
        "Program store": store_folder() or "off",
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "Libraries": f"jax {jax.__version__}, jaxlib {jaxlib.__version__}, numpy {np.__version__}",
    }
    print("\n".join(f"{name + ':':15}{value}" for name, value in rows.items()))
