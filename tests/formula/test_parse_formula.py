import math
import subprocess
import sys
import time

import pytest

from fastgam import FastGAMWarning, FormulaError
from fastgam.formula import parse_formula


def labels(variables):
    return [variable.label for variable in variables]


@pytest.mark.parametrize(
    ("right_side", "expected"),
    [
        ("a*b + c", "1 a b c a:b"),
        ("(a + b + c)^2", "1 a b c a:b a:c b:c"),
        ("(a + b)**5", "1 a b a:b"),
        ("a/b/c", "1 a a:b a:b:c"),
        ("(a + b)/c", "1 a b a:b:c"),
        ("a %in% (b + c)", "1 a:b:c"),
        ("a*b - b:a + a:a", "1 a b"),
        ("a - 1", "a"),
        ("0 + a", "a"),
        ("-1 + a + 1", "1 a"),
        ("a - (b - 1)", "1 a"),
        ("1", "1"),
        ("s + lambda + `a b`", "1 s lambda a b"),
        ("(x > 0) + I(x^2) + I(x**2)", "1 x > 0 I(x^2)"),
    ],
)
def test_term_algebra(right_side, expected):
    formula = parse_formula(f"y ~ {right_side}")
    terms = ["1"] * formula.intercept + [":".join(labels(term)) for term in formula.parametric]
    assert " ".join(terms) == expected


def test_parts_of_a_formula():
    formula = parse_formula("log(y) ~ te(x, z, by=g) + g + s(x, by=NA) + offset(log(e)) + te(x,z,by=g)")
    assert formula.response.label == "log(y)"
    assert [smooth.text for smooth in formula.smooths] == ["te(x, z, by = g)", "s(x, by = NA)"]
    assert (formula.smooths[0].kind, formula.smooths[0].by.label, formula.smooths[1].by) == ("te", "g", None)
    assert labels(formula.offsets) == ["log(e)"]
    assert labels(formula.covariates) == ["g", "x", "z", "log(e)"]
    assert parse_formula("~ s(x)").response is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10", 10),
        ("-1", -1),
        ("c(5,8)", [5, 8]),
        ("[5,8]", [5, 8]),
        ("(5,8)", [5, 8]),
        ("c(1,.5,NULL,2:3)", [1, 0.5, 2, 3]),
        ("c(T,False)", [True, False]),
        ("rep('cr', 2)", ["cr", "cr"]),
        ("rep(c(4,5), c(2,1))", [4, 4, 5]),
        ("rep(TRUE, 1)", [True]),
        ("seq(0, 1, length=3)", [0, 0.5, 1]),
        ("list(c(2,1), 2)", [[2, 1], 2]),
        ("list(a=1, b='x')", {"a": 1, "b": "x"}),
        ("{'a': [1]}", {"a": [1]}),
        ("floor(n/2)", 3),
        ("twice(n)", 14),
        ("NULL", None),
        ("NA", math.nan),
    ],
)
def test_options_are_plain_python(text, expected):
    (smooth,) = parse_formula(f"y ~ s(x, k={text})", {"n": 7, "twice": lambda n: 2 * n}).smooths
    assert repr(smooth.options["k"]) == repr(expected)


def test_context_objects_pass_as_they_are_and_are_read_afresh():
    for neighbours in (object(), object()):
        (smooth,) = parse_formula("y ~ s(r, xt=list(nb=nb))", {"nb": neighbours}).smooths
        assert smooth.options["xt"]["nb"] is neighbours


def test_the_response_is_dropped_from_the_right_side():
    with pytest.warns(FastGAMWarning, match="response"):
        assert len(parse_formula("y ~ x + y").parametric) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s(x)", "needs a '~'"),
        ("y ~ x ~ z", "one '~'"),
        ("y ~ .", "Write out"),
        ("y ~ x + (1|g)", r"s\(g, bs='re'\)"),
        ("y ~ s(x):g", "by="),
        ("y ~ log(s(x))", "term of its own"),
        ("y ~ offset(e):g", "term of its own"),
        ("y ~ x - offset(e)", "subtracted"),
        ("y ~ 2*x", r"I\(\.\.\.\)"),
        ("y ~ x^.5", r"I\(x\^0.5\)"),
        ("y ~ 'x'", "backticks"),
        ("y ~ s()", "no variable"),
        ("y ~ s(x, 10)", "k=10"),
        ("y ~ s(x, x)", "twice"),
        ("y ~ s(x, by='g')", "without quotes"),
        ("y ~ s(x, bs=cr)", "option bs .* quotes"),
        ("y ~ s(x, xt=list(1, a=2))", "all of its entries"),
        (3, "is a string"),
    ],
)
def test_refusals_give_the_way_out(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_formula(text)


NAMES = [f"x{i}" for i in range(300)]


@pytest.mark.parametrize(
    "right_side",
    ["*".join(NAMES), f"({'+'.join(NAMES)})^300", "s(x, k=1:1e12)", "s(x, k=rep(1:9999, 9999))"],
    ids=["product", "power", "range", "rep"],
)
def test_blow_ups_are_refused_quickly(right_side):
    start = time.process_time()
    with pytest.raises(FormulaError, match=r"limit|at most"):
        parse_formula(f"y ~ {right_side}")
    assert time.process_time() - start < 1


def test_heavy_packages_are_imported_only_when_needed():
    script = "import sys, fastgam.design.parametric; print(*{'formulaic', 'narwhals'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
