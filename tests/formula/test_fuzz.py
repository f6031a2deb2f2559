"""Whatever the text, either it works or one of the project's own errors says why not."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastgam import FastGAMError
from fastgam.data import Table
from fastgam.design.parametric import parametric_terms
from fastgam.formula import model_frame, parse_formula
from fastgam.formula.functions import FUNCTIONS
from fastgam.formula.syntax import deparse, parse, parse_call

pytestmark = pytest.mark.filterwarnings("ignore::fastgam.FastGAMWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=400)

DATA = {
    "x": [-1.5, 0, 1, 2, np.nan, 7],
    "g": ["a", "b", "a", None, "c", "b"],
    "o": pd.Categorical([1, 2, 2, 1, 3, 3], ordered=True),
    "b": [True, False] * 3,
    "m": np.arange(12).reshape(6, 2),
    "t": pd.date_range("2020", periods=6),
}
ATOMS = [
    *DATA,
    *DATA,
    "0",
    "1",
    "2",
    "-1",
    ".5",
    "1e308",
    "'a'",
    "NA",
    "NULL",
    "Inf",
    "T",
    "FALSE",
    "c()",
    "1:3",
]
OPERATORS = ["+", "-", "*", "/", ":", "^", "%in%", "%%", "==", "<", "&", "|", "~"]
KEYWORDS = ["", "", "", "", "k=", "by=", "levels=", "labels=", "raw=", "each=", "na.rm=", "length.out="]
CALLS = [*sorted(name for name in FUNCTIONS if not name.startswith("np.")), "s", "te", "offset", "list"]


def _compound(inner):
    arguments = st.lists(st.tuples(st.sampled_from(KEYWORDS), inner).map("".join), min_size=1, max_size=3)
    return st.one_of(
        st.builds("{}({})".format, st.sampled_from(CALLS), arguments.map(", ".join)),
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds(str.format, st.sampled_from(["!{}", "-{}", "[{}]", "I({})", "{{'a': {}}}"]), inner),
    )


expressions = st.recursive(st.sampled_from(ATOMS), _compound, max_leaves=6)
characters = st.text([*map(chr, range(128)), *"é²٣→\u0301\u00a0"])
soup = st.lists(st.sampled_from([*ATOMS, *OPERATORS, *KEYWORDS, *"()[]{},`'\"\\ \n#.Le%s$"])).map("".join)


@seeded
@given(st.one_of(characters, soup, expressions))
def test_parsed_text_deparses_to_a_fixed_point(text):
    try:
        printed = deparse(parse(text))
    except FastGAMError:
        return
    assert deparse(parse(printed)) == printed


@seeded
@given(st.one_of(soup, expressions))
def test_family_strings(arguments):
    try:
        name, _, _ = parse_call(f"family({arguments})")
    except FastGAMError:
        return
    assert name == "family"


@seeded
@given(st.sampled_from(["~ {}", "~ I({})", "~ s(x, k={})"]), expressions)
def test_prediction_on_the_training_data_repeats_the_model_matrix(template, expression):
    try:
        formula = parse_formula(template.format(expression))
        frame, schema = model_frame(Table(DATA), responses=[], covariates=formula.covariates)
        parametric = parametric_terms(formula, frame)
    except FastGAMError:
        return
    again = schema.frame(Table(DATA), formula.covariates)
    for term in parametric.terms:
        with np.errstate(all="ignore"):
            np.testing.assert_array_equal(term.evaluate(again), term.evaluate(frame))
