"""Fits to a response that is one of several classes."""

import numpy as np
from reference.cases import simulated

from fastgam import gam

DATA = simulated(300, seed=1)


def test_a_factor_response_gives_class_probabilities():
    ranked = "ordered(g, levels=c('a', 'b', 'c')) ~ s(y)"
    for formula, family in ((["g ~ s(y)", "~ s(y)"], "multinom(K=2)"), (ranked, "ocat(R=3)")):
        probabilities = gam(formula, DATA, family).predict(DATA[:5])
        assert probabilities.shape == (5, 3)
        np.testing.assert_allclose(probabilities.sum(axis=1), 1)
