"""The package's shape. The import checker of `make lint` holds its layers."""

import ast
from collections import Counter
from pathlib import Path

import fastgam
from fastgam.engine.criteria.base import Criterion
from fastgam.engine.likelihoods.base import Likelihood
from fastgam.engine.systems.base import PenalisedSystem
from fastgam.ops.matrix import ModelMatrix
from fastgam.paths.base import Path as FitPath

PACKAGE = Path(fastgam.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))


def kinds_of(protocol):
    return {name for kind in protocol.__subclasses__() for name in {kind.__name__, *kinds_of(kind)}}


def class_tests(source):
    """The names of the classes that each isinstance or class pattern asks about."""
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            yield {part.id for part in ast.walk(node.args[1]) if isinstance(part, ast.Name)}
        elif isinstance(node, ast.MatchClass):
            yield {ast.unparse(node.cls)}


def test_no_folder_has_more_than_18_files():
    counts = Counter(source.parent for source in SOURCES)
    assert len(counts) > 30
    assert max(counts.values()) <= 18


def test_the_engine_is_asked_for_methods_and_not_for_classes():
    protocols = Likelihood, Criterion, PenalisedSystem, FitPath, ModelMatrix, fastgam.families.Family
    kinds = {"Bordered", "DenseSpace", "SparseSpace", "Posterior", "SparsePosterior"}.union(
        *map(kinds_of, protocols)
    )
    found = [(source.name, names) for source in SOURCES for names in class_tests(source) if names & kinds]
    assert len(found) <= 4, found
    in_engine = [
        names for source in SOURCES if PACKAGE / "engine" in source.parents for names in class_tests(source)
    ]
    assert all(names == {"float"} for names in in_engine)


def test_the_model_is_one_class():
    assert fastgam.GAM.__bases__ == (object,)
