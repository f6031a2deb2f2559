"""The benchmark of two working days draws the mixture of models that it describes."""

from collections import Counter

import pandas as pd
import pytest

from bench.day_models import FAMILIES, OTHER_LINKS, draw_days
from bench.day_tables import table_for


@pytest.mark.parametrize("seed", range(20))
def test_every_seed_gives_days_of_the_same_kind(seed):
    first, second = draw_days(seed)
    assert (len(first), len(second)) == (20, 10)
    assert {model.family for model in first + second} == set(FAMILIES)
    new_families = {model.family for model in second} - {model.family for model in first}
    assert len(new_families) == 3
    assert new_families & set(OTHER_LINKS)
    methods = Counter(model.method for model in first + second)
    assert methods == {"REML": 26, "ML": 1, "GCV.Cp": 1, "fREML": 2}
    assert sum(model.select for model in first + second) == 1
    for day, bam_rows in ((first, 30_000), (second, 70_000)):
        assert [model.rows for model in day if model.function == "bam"] == [bam_rows]
        assert all(150 <= model.rows <= 9_000 for model in day if model.function == "gam")
    for model in first + second:
        formulas = " ".join(model.formulas)
        assert 2 <= formulas.count("s(") + formulas.count("te(") <= 5


def test_the_seed_decides_the_models_and_their_tables():
    first, second = draw_days(0)
    assert (first, second) == draw_days(0) != draw_days(1)
    for model in first + second:
        table = table_for(model)
        pd.testing.assert_frame_equal(table, table_for(model))
        assert len(table.dropna()) == model.rows
        assert table["y"].nunique() > 1
