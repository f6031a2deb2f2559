"""Holding the garbage collector back during the import leaves no trace in its settings."""

import gc
import weakref

import pytest

from fastgam.runtime.collector import only_young_collections


class Cycle:
    def __init__(self):
        self.itself = self


def collections_of_old_generations():
    return [generation["collections"] for generation in gc.get_stats()[1:]]


def test_no_old_generation_is_searched():
    with only_young_collections():
        before = collections_of_old_generations()
        lasting = [[] for _ in range(200_000)]
        assert collections_of_old_generations() == before
    del lasting


def test_the_thresholds_are_restored_after_an_error():
    thresholds = gc.get_threshold()
    with pytest.raises(ImportError), only_young_collections():
        raise ImportError
    assert gc.get_threshold() == thresholds


def test_what_becomes_garbage_later_is_still_freed():
    with only_young_collections():
        cycle = Cycle()
    reference = weakref.ref(cycle)
    del cycle
    gc.collect()
    assert reference() is None


def test_what_the_program_froze_stays_frozen():
    reference = weakref.ref(cycle := Cycle())
    gc.freeze()
    try:
        del cycle
        with only_young_collections():
            pass
        gc.collect()
        assert reference() is not None
    finally:
        gc.unfreeze()
