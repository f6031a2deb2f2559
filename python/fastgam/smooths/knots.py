"""Where knots go."""

import numpy as np

from fastgam.data import Floats
from fastgam.data.columns import distinct_values
from fastgam.formula.syntax.deparser import number_text
from fastgam.ops import host
from fastgam.smooths.base import BasisSpec, is_whole_number

DEFAULT_MAX_KNOTS = 2000


def even_quantiles(distinct: Floats, count: int) -> Floats:
    """`count` knots spread evenly through sorted distinct values, from the first to the last."""
    position = np.arange(count) * (len(distinct) - 1) / (count - 1)
    below = np.minimum(position.astype(int), len(distinct) - 2)
    knots = distinct[below] + (position - below) * (distinct[below + 1] - distinct[below])
    knots[-1] = distinct[-1]
    return knots


def given_knots(spec: BasisSpec, count: int, or_ends: bool = False) -> Floats | None:
    """The user's sorted knots for a basis of one covariate: `count` of them, or two ends if `or_ends`."""
    if not spec.knots or spec.knots[0] is None:
        return None
    name, knots = spec.names[0], np.unique(spec.knots[0])
    if len(knots) != len(spec.knots[0]):
        raise spec.error(f"the knots for {name} must all differ.")
    if len(knots) != count and not (or_ends and len(knots) == 2):
        ends = ", or just the two ends" if or_ends else ""
        raise spec.error(f"{len(knots)} knots were given for {name}. Give {count}{ends}, or change k.")
    return knots


def check_cover(spec: BasisSpec, x: Floats, low: float, high: float) -> None:
    if x.min() < low or x.max() > high:
        raise spec.error(
            f"the knots cover {low:g} to {high:g}, but {spec.names[0]} runs from {x.min():g} to {x.max():g}. "
            "Widen them."
        )


def radial_knots(spec: BasisSpec, points: Floats, centre: Floats | float = 0.0) -> Floats:
    """The knots of a radial basis, less `centre`: those given, or the distinct points, thinned if many.

    Which points are kept depends on the centre. mgcv subtracts one first for `tp` alone.
    """
    extras = spec.extras("max.knots", "max_knots", "seed")
    most, seed = extras.get("max.knots", extras.get("max_knots", DEFAULT_MAX_KNOTS)), extras.get("seed", 1)
    if not (is_whole_number(most) and is_whole_number(seed)) or most < 1:
        raise spec.error("max.knots must be a positive whole number, and seed a whole number.")
    given = [knots for knots in spec.knots if knots is not None]
    if given:
        if len(given) != len(spec.names) or len(set(map(len, given))) > 1:
            raise spec.error(f"give equally many knots for each of {', '.join(spec.names)}, or none.")
        return _distinct_rows(np.column_stack(given) - centre)
    distinct = _distinct_rows(points - centre)
    if len(distinct) <= most:
        return distinct
    # Sorting as text takes seconds for each million points, so a fit that holds little keeps numeric order.
    if distinct.shape[1] > 1 and 4 * len(distinct) <= spec.most_held:
        distinct = _in_text_order(distinct)
    return distinct[np.sort(host.subsample(len(distinct), min(int(most), len(distinct)), int(seed)))]


def _distinct_rows(points: Floats) -> Floats:
    if points.shape[1] == 1:
        return distinct_values(points[:, 0])[:, None]
    points = points[np.lexsort(points.T[::-1])]
    return points[np.r_[True, (points[1:] != points[:-1]).any(axis=1)]]


def _in_text_order(points: Floats) -> Floats:
    """The order in which mgcv samples rows: by their text, as R prints the numbers, joined by '*'."""
    columns = []
    for column in points.T:
        values, position = np.unique(column, return_inverse=True)
        text = np.array([number_text(value) for value in values.tolist()], dtype="S")
        # '*' sorts before every character of a number, so the columns can be ranked one by one.
        columns.append(np.unique(text, return_inverse=True)[1][position])
        if columns[-1].max() == len(points) - 1:  # no two points tie, so the later columns decide nothing
            break
    ranks = np.column_stack(columns)
    order = np.lexsort(columns[::-1])
    return points[order[np.r_[True, (np.diff(ranks[order], axis=0) != 0).any(axis=1)]]]
