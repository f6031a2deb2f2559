"""How a string names a family."""

import pytest

import fastgam
from fastgam import families
from fastgam.families.registry import as_family


def test_spellings():
    assert (
        as_family("GAMMA(link='log')")
        == as_family("Gamma(log)")
        == families.Gamma(link="log")
        != families.Gamma()
    )
    assert as_family(families.InverseGaussian) == as_family("inverse_gaussian(link=1/mu^2)")
    assert repr(as_family("quasi(link=logit, variance=mu(1-mu))")) == "quasi(link=logit, variance=mu(1-mu))"


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ("poison", "Did you mean 'poisson'"),
        ("binomial(link=logti)", "Did you mean 'logit'"),
        ("poisson(theta=2)", "takes link"),
        ("quasi(variance=mu^4)", "no variance"),
        (3, "must be a string"),
    ],
)
def test_mistakes_are_named(family, message):
    with pytest.raises(fastgam.FormulaError, match=message):
        as_family(family)
