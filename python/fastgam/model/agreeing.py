"""Checks that the hosts of one fit have the same model, and leaves each with a result that stands alone."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata

import jax
import jaxlib
import numpy as np
import pandas as pd
import scipy  # which imports scipy.sparse when that is first used

from fastgam.errors import FitError
from fastgam.families import Family
from fastgam.introspection import borrowed_names
from fastgam.paths.rows import NoRows
from fastgam.paths.setting_up import SetUp
from fastgam.results import goodness
from fastgam.results.fitted import Fitted
from fastgam.runtime.hosts import ALONE, Hosts

_PROBE_ROWS = 64


def _plain(value: object) -> object:
    """The value as plain data that are equal in any two processes if the values are."""
    if isinstance(value, Family):
        borrowed = borrowed_names(value)
        return [value.name, _plain({k: v for k, v in value.arguments().items() if k not in borrowed})]
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if scipy.sparse.issparse(value):
        return _plain(scipy.sparse.find(value))
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biuf":
        return [array.shape, hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()]
    return str(value)


def _compare(hosts: Hosts, facts: Mapping[str, object]) -> None:
    """Each fact is compared by its whole value. Its text, which may be cut short, is only shown."""
    first, *others = hosts.gather({name: (_plain(value), repr(value)[:200]) for name, value in facts.items()})
    for host, theirs in enumerate(others, 1):
        for name, (value, text) in first.items():
            other_value, other_text = theirs.get(name, (None, None))
            if other_value != value:
                other_text = "one that differs beyond what is shown" if other_text == text else other_text
                raise FitError(
                    f"The hosts disagree on {name}: host 0 has {text}, and host {host} has {other_text}. Run "
                    "the same versions, with the same arguments, on all."
                )


def check_arguments(hosts: Hosts, arguments: Mapping[str, object]) -> None:
    versions = {
        "the version of fastgam": metadata.version("fastgam-jax"),
        "the version of jax": jax.__version__,
        "the version of jaxlib": jaxlib.__version__,
    }
    may_differ = ("progress", "chunk_size")
    _compare(hosts, versions | {name: value for name, value in arguments.items() if name not in may_differ})


def check_layout(hosts: Hosts, ready: SetUp, earlier: Fitted | None) -> None:
    """Processors round differently, so the matrix of some shared rows is compared as numbers."""
    design, frame = ready.model.design, ready.pilot.frame
    layout = design.names, design.smoothing.names, design.penalised.tolist(), design.identified.tolist()
    facts = {
        "the digest of the model's layout": hashlib.sha256(repr(layout).encode()).hexdigest()[:16],
        "whether to round": str(ready.discretiser is not None),
        "the criterion of start": "none" if earlier is None else f"{earlier.solution.criterion:.8g}",
    }
    _compare(hosts, facts)
    X = design.matrix(frame.take(slice(None, None, frame.n_rows // _PROBE_ROWS + 1))).values
    penalties = design.penalties.free[:, : design.size].sum(axis=0)
    first, *others = hosts.gather(np.vstack([np.nan_to_num(X), penalties]))
    for host, theirs in enumerate(others, 1):
        differs = np.abs(theirs - first).max(axis=0) > 1e-6 * np.abs(first).max(axis=0) + 1e-12
        if differs.any():
            raise FitError(
                f"Hosts 0 and {host} built different bases for {design.names[differs.argmax()]}. Give all "
                "the same context, and the same builds of NumPy and SciPy."
            )


def detached(fitted: Fitted) -> tuple[Fitted, dict[str, float]]:
    """The fit as if saved without its rows; and the sums over them, which no host could make later."""
    sums = {
        "null_deviance_": goodness.null_deviance(fitted),
        "log_likelihood_": goodness.log_likelihood(fitted),
    }
    objective = replace(fitted.objective, hosts=ALONE)
    return fitted.replace_keeping_sums(rows=NoRows(), held_eta=None, objective=objective), sums
