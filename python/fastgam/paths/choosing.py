"""Chooses the path for a model that has been set up, and holds its matrix as that path needs."""

from collections.abc import Iterable, Iterator
from functools import partial

from jax.sharding import Mesh

from fastgam.ops.sharded import ShardedMatrix
from fastgam.paths.base import Path
from fastgam.paths.chunks import Chunk, Chunks, discretised_chunks, evaluated_chunks
from fastgam.paths.cross_products import CrossProductsPath
from fastgam.paths.in_memory import InMemoryPath, SparsePath
from fastgam.paths.mixed import MixedPath
from fastgam.paths.rounds import RoundsPath
from fastgam.paths.rows import Rows
from fastgam.paths.setting_up import SetUp
from fastgam.paths.settings import Settings


def choose_path(settings: Settings, ready: SetUp) -> Path:
    """The whole fit is one program if that can hold the rows; otherwise they pass by in chunks."""
    objective, held_as = ready.objective, ready.plan.route.path
    if settings.mixed:
        return MixedPath(settings.mixed)
    if held_as == "sparse":
        return SparsePath()
    in_pieces = held_as == "chunked" or objective.hosts.count > 1
    is_set_up_matrix = held_as == "dense" and settings.placement.mesh is None and not in_pieces
    if objective.is_quadratic and (objective.rho or not is_set_up_matrix):
        return CrossProductsPath()
    if in_pieces or objective.on_working_model:
        return RoundsPath()
    return InMemoryPath(is_set_up_matrix)


def chunks_of(ready: SetUp, rows: Rows, mesh: Mesh | None) -> Chunks:
    """The model matrix of the rows. It is built now, unless the plan is to evaluate it for each pass."""
    family, design, size = ready.objective.family, ready.model.design, ready.plan.chunk_rows
    evaluated = evaluated_chunks(family, design, rows, size)

    def placed(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        for X, observed in chunks:
            yield Chunk(X if mesh is None else ShardedMatrix.of(X, mesh), observed)

    if ready.plan.route.path == "chunked":
        return lambda: placed(evaluated())
    held: Iterable[Chunk] = [Chunk(ready.model.matrix, ready.pilot)]
    if ready.discretiser and rows.held:
        held = discretised_chunks(family, design, rows.held, ready.discretiser, size)
    elif ready.objective.hosts.count > 1:
        held = evaluated()
    return partial(iter, list(placed(held)))
