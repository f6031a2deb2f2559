"""Checks that the hosts of one fit have the same model, and leaves each with a result that stands alone."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from typing import Any

import jax
import jaxlib
import numpy as np

from fastgam.errors import FitError
from fastgam.paths.rows.observed import NoRows
from fastgam.paths.setting_up import SetUp
from fastgam.results import goodness
from fastgam.results.fitted import Fitted
from fastgam.runtime.hosts import ALONE, Hosts

_PROBE_ROWS = 64


def _compare(hosts: Hosts, facts: Mapping[str, str]) -> None:
    first, *others = hosts.gather(facts)
    for host, own in enumerate(others, 1):
        for name in (name for name in first if own.get(name) != first[name]):
            raise FitError(
                f"The hosts disagree on {name}: host 0 has {first[name][:200]}, and host {host} has "
                f"{str(own.get(name))[:200]}. Run the same versions, with the same arguments, on all."
            )


def check_arguments(hosts: Hosts, arguments: Mapping[str, Any]) -> None:
    versions = {
        "fastgam": metadata.version("fastgam-jax"),
        "jax": jax.__version__,
        "jaxlib": jaxlib.__version__,
    }
    facts = {f"the version of {name}": text for name, text in versions.items()}
    _compare(
        hosts,
        facts
        | {name: repr(value) for name, value in arguments.items() if name not in ("progress", "chunk_size")},
    )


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
    first, *others = hosts.gather(
        np.vstack([np.nan_to_num(X), design.penalties.free[:, : design.size].sum(axis=0)])
    )
    for host, own in enumerate(others, 1):
        for j in np.flatnonzero(np.abs(own - first).max(axis=0) > 1e-6 * np.abs(first).max(axis=0) + 1e-12):
            raise FitError(
                f"Hosts 0 and {host} built different bases for {design.names[j]}. Give all the same "
                "context, and the same builds of NumPy and SciPy."
            )


def detached(fitted: Fitted) -> tuple[Fitted, dict[str, float]]:
    """As if saved without its rows; and the model's sums over them, which no host could make later."""
    sums = {
        "null_deviance_": goodness.null_deviance(fitted),
        "log_likelihood_": goodness.log_likelihood(fitted),
    }
    objective = replace(fitted.objective, hosts=ALONE)
    return replace(fitted, rows=NoRows(), held_eta=None, objective=objective).knowing(fitted), sums
