import pickle

import pytest

from fastgam import FormulaError
from fastgam.formula.syntax import Chain, Unary, deparse, parse, parse_call
from fastgam.formula.syntax.parser import MAX_DEPTH, MAX_LENGTH


def bracketed(node):
    if isinstance(node, Unary):
        return f"[{node.operator}{bracketed(node.operand)}]"
    if isinstance(node, Chain):
        links = "".join(operator + bracketed(operand) for operator, operand in node.links)
        return f"[{bracketed(node.operands[0])}{links}]"
    return deparse(node)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a+b*c-d", "[a+[b*c]-d]"),
        ("-a^2", "[-[a^2]]"),
        ("a^b**c", "[a^[b^c]]"),
        ("2^-a*b", "[[2^[-a]]*b]"),
        ("-1:3", "[[-1]:3]"),
        ("a*b%%c", "[a*[b%%c]]"),
        ("a*b % c", "[a*b%c]"),
        ("a:b%in%c", "[[a:b]%in%c]"),
        ("!a>b&c|d", "[[[![a>b]]&c]|d]"),
        ("~1|year", "[~[1|year]]"),
    ],
)
def test_precedence(text, expected):
    assert bracketed(parse(text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(b.depth**.5)", "I(b.depth^0.5)"),
        ("cbind(s,n-s)", "cbind(s, n - s)"),
        ("a / b*c %% d", "a/b * c%%d"),
        ("g%in%['a',\"b\"]", 'g %in% c("a", "b")'),
        ("poly(x,2,raw=True)", "poly(x, 2, raw = TRUE)"),
        ("f((5,8), (5,), (5), {'nb': nb}, None)", "f(c(5, 8), c(5), (5), list(nb = nb), NULL)"),
        ("c(100000, 123456, 1e-3, .0001, 2., 1L, 1e3)", "c(1e+05, 123456, 0.001, 1e-04, 2, 1L, 1000)"),
        ("log(`my col`)+`temp.20m`+`TRUE`", "log(`my col`) + temp.20m + `TRUE`"),
        ("größe + # why\n lambda", "größe + lambda"),
    ],
)
def test_deparses_as_r_does(text, expected):
    assert deparse(parse(text)) == expected


@pytest.mark.parametrize(
    ("text", "problem", "place"),
    [
        ("y ~ s(x", "never closed", "(x"),
        ("y ~ s(x))", "an operator", ")"),
        ("y ~ a + * b", "a name", "* b"),
        ("y ~ my col", "backticks", "col"),
        ("y ~ 2x", "backticks", "2x"),
        ("y ~ d$x", "'\\$'", "$x"),
        ("y ~ m[, 1]", "indexing", "[, 1]"),
        ("y ~ a %*% b", "not supported", "%*% b"),
        ("y ~ mgcv::s(x)", "package", "::s(x)"),
        ("y ~ I(x<-1)", "assignment", "<-1)"),
        ("y ~ I(0 < x < 1)", "chained", "< 1)"),
        ("y ~ s(x, k=1, k=2)", "twice", "s(x, k=1, k=2)"),
        ("y ~ a +\n  s(x, bs='cr)", "never closed", "'cr)"),
    ],
)
def test_errors_point_at_the_place(text, problem, place):
    with pytest.raises(FormulaError, match=problem) as caught:
        parse(text)
    *_, line, caret = str(caught.value).split("\n")
    assert line[caret.index("^") :] == place


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "x" + ")" * 5000,
        "-" * 5000 + "x",
        "x^" * 5000 + "x",
        "f(" * 5000,
        "(" * 40 + "x" + "^a:b%%c*d+e<f&g|h)" * 40,
    ],
    ids=["parentheses", "signs", "powers", "calls", "precedence"],
)
def test_deep_nesting_is_refused(text):
    with pytest.raises(FormulaError, match="nested"):
        parse(text)


def test_length_is_limited():
    with pytest.raises(FormulaError, match="characters"):
        parse("x" * (MAX_LENGTH + 1))


@pytest.mark.parametrize(
    "text",
    [" + ".join(["x"] * 5000), "f(" * (MAX_DEPTH - 1) + "x" + ")" * (MAX_DEPTH - 1)],
    ids=["long", "deep"],
)
def test_trees_within_the_limits_are_usable(text):
    assert deparse(pickle.loads(pickle.dumps(parse(text)))) == text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("binomial", ("binomial", (), {})),
        ("cox.ph()", ("cox.ph", (), {})),
        ("Gamma(link=log)", ("Gamma", (), {"link": "log"})),
        ("negbin(1.5)", ("negbin", (1.5,), {})),
        ("tw(theta=-1.5)", ("tw", (), {"theta": -1.5})),
        (
            "quasi(link=1/mu^2, variance=mu(1 - mu))",
            ("quasi", (), {"link": "1/mu^2", "variance": "mu(1-mu)"}),
        ),
        ("gaulss(link=list('identity','logb'))", ("gaulss", (), {"link": ["identity", "logb"]})),
        ("f([1, -2], T, None, form=~1|year)", ("f", ([1, -2], True, None), {"form": "~1|year"})),
    ],
)
def test_parse_call(text, expected):
    assert parse_call(text) == expected


@pytest.mark.parametrize("text", ["", "a + b", "3", None])
def test_parse_call_wants_one_call(text):
    with pytest.raises(FormulaError):
        parse_call(text)
