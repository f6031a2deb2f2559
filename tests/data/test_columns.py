"""Rows with equal keys get equal numbers, in the order that is asked for."""

import numpy as np
from numpy.testing import assert_array_equal

from fastgam.data.columns import number_combinations, number_rows, representatives


def test_combinations_are_numbered_in_sorted_order():
    codes = np.random.default_rng(0).integers(-1, 4, (3, 200), np.int32)
    expected = np.unique(codes.T, axis=0, return_inverse=True)[1].ravel()
    assert_array_equal(number_combinations(list(codes), 200), expected)
    assert_array_equal(number_combinations([], 3), [0, 0, 0])
    assert len(number_combinations([codes[0, :0]] * 2, 0)) == 0


def test_rows_are_numbered_as_they_first_appear():
    numbers, count = number_rows([np.array([2.5, -1, 2.5, -1, 2.5]), np.array([7, 7, 7, 0, 0])])
    assert (numbers.tolist(), count) == ([0, 1, 0, 2, 3], 4)
    assert_array_equal(numbers[representatives(numbers, count)], range(count))
