import numpy as np

from fastgam.smooths.knots import _in_text_order


def test_points_are_sampled_in_the_order_of_their_text_in_r():
    # This is the order of mgcv's uniquecombs(points, ordered=TRUE).
    expected = [-1.5e-8, -10.5, -1e-8, 0.0, 20.0, 2e5, 2e-5]
    points = np.column_stack([np.sort(expected), np.ones(len(expected))])
    np.testing.assert_array_equal(_in_text_order(points)[:, 0], expected)
