"""The least value of a function of one number. Importing SciPy's optimisers takes longer than most fits."""

import math
from collections.abc import Callable

_MOST_STEPS = 200
_ROUNDING = 1e-11  # relative to the function's value


def least_value(function: Callable[[float], float], start: float, step: float) -> float:
    """The function at a minimum that lies downhill from `start`. It may be infinite elsewhere, but not NaN.

    Three points move downhill with growing steps until the middle one is lowest. Then they close in on the
    vertex of the parabola through them.
    """
    x, value = start, function(start)
    for _ in range(_MOST_STEPS):
        below, above = function(x - step), function(x + step)
        if min(below, above) < value:
            value, x = min((below, x - step), (above, x + step))
            step *= 2
            continue
        bend = below + above - 2 * value
        if bend <= _ROUNDING * abs(value):
            break
        move = step * (below - above) / (2 * bend) if math.isfinite(bend) else 0.0
        if move and (at_vertex := function(x + move)) < value:
            value, x, step = at_vertex, x + move, max(abs(move) / 4, step / 1000)
        else:
            step /= 8
    return value
