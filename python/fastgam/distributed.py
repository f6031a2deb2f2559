"""Fits one model on a Ray cluster. Its workers hold their own rows, and meet through `jax.distributed`."""

import functools
import socket
import warnings
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import jax

from fastgam import api, checks
from fastgam.data import TableOrFiles
from fastgam.errors import FastGAMError, FitError, FormulaError, warn
from fastgam.families.base import Family
from fastgam.model.gam import GAM

if TYPE_CHECKING:
    from ray import ObjectRef
else:
    ObjectRef = object  # Ray is optional

__all__ = ["bam", "gam", "initialize"]

Formulas: TypeAlias = str | Sequence[str]
Resources: TypeAlias = Mapping[str, object] | None


def initialize(
    coordinator: str, hosts: int, host: int, address: str | None = None, timeout: int = 60
) -> jax.sharding.Mesh:
    """Join `jax.distributed`, and return the mesh of every host's devices. It looks for no cluster itself.

    Args:
        coordinator: "address:port" of host 0, which listens on that address alone.
        hosts: The number of hosts.
        host: This host's number, from 0.
        address: This host's address, for the CPU collectives. By default, what its name resolves to.
        timeout: The seconds to wait for the others to join, and after which a silent one counts as lost.
    """
    from jaxlib import _jax

    jax.distributed.initialize(
        coordinator,
        hosts,
        host,
        cluster_detection_method="deactivate",
        initialization_timeout=timeout,
        heartbeat_timeout_seconds=timeout,
        coordinator_bind_address=coordinator,
    )
    # JAX has no setting for this, and a machine's name often resolves to an address that others cannot reach.
    original = _jax.make_gloo_tcp_collectives
    vars(_jax)["make_gloo_tcp_collectives"] = functools.partial(original, hostname=address)
    try:
        return jax.sharding.Mesh(jax.devices(), ("rows",))
    finally:
        vars(_jax)["make_gloo_tcp_collectives"] = original


class _Worker:
    def address(self) -> tuple[str, int]:
        """This worker's address, with a port that is free."""
        import ray

        address = ray.util.get_node_ip_address()
        with socket.create_server((address, 0), family=socket.getaddrinfo(address, 0)[0][0]) as server:
            return address, server.getsockname()[1]

    def fit(
        self, name: str, joining: tuple, formula: Formulas, part: object, options: dict[str, Any]
    ) -> tuple[GAM | FastGAMError | None, list[tuple[str, type[Warning]]]]:
        """The model or an error, and any warnings. `joining` has the arguments of `initialize`."""
        mesh = initialize(*joining)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = getattr(api, name)(formula, part, mesh=mesh, progress=False, **options)
            except FastGAMError as error:
                result = error
        is_wanted = joining[2] == 0 or isinstance(result, FastGAMError)
        return result if is_wanted else None, [(str(w.message), w.category) for w in caught or ()]


def _ray() -> ModuleType:
    try:
        import ray
    except ImportError:
        raise FitError("fastgam.distributed needs Ray. Install it with `pip install ray`.") from None
    if not ray.is_initialized():
        raise FitError("No Ray cluster is connected. Call ray.init() first.")
    return ray


def _results(ray: ModuleType, pending: list[object]) -> GAM:
    """The workers' model. The first failure is raised at once, whatever the others are doing."""
    model, warned = None, set[tuple[str, type[Warning]]]()
    while pending:
        (done,), pending = ray.wait(pending)
        result, caught = ray.get(done)
        if isinstance(result, FastGAMError):
            raise result
        model, warned = result or model, warned | set(caught)
    for message, category in sorted(warned, key=str):
        warn(message, category)
    assert model is not None
    return model


def _launch(
    name: str, formula: Formulas, parts: object, resources: Resources, timeout: int, options: dict[str, Any]
) -> GAM:
    if not isinstance(parts, list | tuple) or not parts:
        raise FormulaError("parts must be a list, with a table or Parquet files for each worker.")
    if reserved := options.keys() & {"device", "mesh", "progress"}:
        raise FormulaError(f"The launcher sets {min(reserved)} itself. Leave it out.")
    for keyword in options.keys() & {"weights", "offset"}:
        if not isinstance(options[keyword], str | None):
            raise FormulaError(f"Each worker has its own rows, so {keyword} must name a column.")
    if options.get("context"):  # the workers are sent only the entries that the model names
        model = GAM(formula, options["family"], context=options["context"])
        options = options | {"context": dict(model._settings.context)}
    ray, timeout = _ray(), checks.count("timeout", timeout, 1)
    actor_options = {"num_cpus": 1, "scheduling_strategy": "SPREAD", **(resources or {})}
    actor = ray.remote(_Worker).options(**actor_options)
    workers = [actor.remote() for _ in parts]
    try:
        places = ray.get([worker.address.remote() for worker in workers], timeout=timeout)
        coordinator = ("[{}]:{}" if ":" in places[0][0] else "{}:{}").format(*places[0])
        joining = [(coordinator, len(parts), j, address, timeout) for j, (address, _) in enumerate(places)]
        calls = zip(workers, joining, parts, strict=True)
        pending = [worker.fit.remote(name, join, formula, part, options) for worker, join, part in calls]
        return _results(ray, pending)
    except ray.exceptions.GetTimeoutError:
        problem = f"Ray did not start {len(parts)} workers within {timeout} s."
        raise FitError(f"{problem} Use fewer parts, or a larger cluster.") from None
    except ray.exceptions.RayError as error:
        raise FitError(f"A worker failed, so the fit was ended. Ray said: {error}") from error
    finally:
        for worker in workers:
            ray.kill(worker)


def gam(
    formula: str | Sequence[str],
    parts: Sequence[TableOrFiles | ObjectRef],
    family: str | Family = "gaussian",
    *,
    resources: Resources = None,
    timeout: int = 60,
    **options: object,
) -> GAM:
    """`fastgam.gam`, with a worker for each part. The model comes back without its rows.

    Args:
        parts: Each is a table, a Ray reference to one, or Parquet files that its worker can read.
        resources: Ray's options for each worker, such as {"num_cpus": 16}. The default is one CPU.
        timeout: The seconds to wait for the workers to start, and after which a silent one counts as lost.
    """
    return _launch("gam", formula, parts, resources, timeout, options | {"family": family})


def bam(
    formula: str | Sequence[str],
    parts: Sequence[TableOrFiles | ObjectRef],
    family: str | Family = "gaussian",
    *,
    resources: Resources = None,
    timeout: int = 60,
    **options: object,
) -> GAM:
    """`fastgam.bam`, with a worker for each part, as in `distributed.gam`."""
    return _launch("bam", formula, parts, resources, timeout, options | {"family": family})
