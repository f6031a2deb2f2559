"""Cox's proportional hazards model, with Peto's (Breslow's) treatment of ties."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastgam.data import Column, Factor, Floats
from fastgam.errors import DataError
from fastgam.families.arguments import one_link
from fastgam.families.base import Capabilities, Family, Parameters, Response
from fastgam.families.reading import check_support
from fastgam.ops.arrays import Array, namespace
from fastgam.ops.running_sum import running_sum


class RiskSets(NamedTuple):
    """The rows in order of stratum and then of falling time, in which each risk set is a running sum."""

    order: Array  # the row at each place in that order; None if the rows are in it already
    starts: Array  # 1 at each place where a stratum begins
    first: Array  # for each row, the first place with its stratum and time
    last: Array  # and the last

    def _in_order(self, values: Array) -> Array:
        return values if self.order is None else values[self.order]

    def total(self, values: Array) -> Array:
        """Each row's sum of `values` (n, c) over the rows still at risk at its time."""
        return running_sum(self._in_order(values), self.starts)[self.last]

    def accumulated(self, values: Array) -> Array:
        """Each row's sum of `values` over its stratum, up to and including its time."""
        return running_sum(self._in_order(values), self.starts, reverse=True)[self.first]


def risk_sets(time: Floats, stratum: Floats) -> RiskSets:
    order = np.lexsort((-time, stratum))
    starts = np.diff(stratum[order], prepend=np.nan) != 0
    is_first = starts | (np.diff(time[order], prepend=np.nan) != 0)
    edges, group = np.append(np.flatnonzero(is_first), len(order)), np.empty_like(order)
    group[order] = np.cumsum(is_first) - 1
    return RiskSets(order, starts=starts.astype(float), first=edges[group], last=edges[group + 1] - 1)


def _in_order_of_risk_sets(response: Response) -> tuple[NDArray[np.intp], Response]:
    order, starts, first, last = response.extra
    sets = RiskSets(None, starts, first[order], last[order])
    return order, Response(response.y[:, order], response.weights[order], extra=sets)


def time_and_stratum(column: Column, name: str) -> tuple[Floats, Floats]:
    if isinstance(column, Factor) or column.shape[1:] not in ((), (1,), (2,)):
        raise DataError(f"The response of cox.ph must be a time, or cbind(time, stratum), but {name} is not.")
    table = column if column.ndim == 2 else column[:, None]
    return table[:, 0].copy(), table[:, 1].copy() if table.shape[1] == 2 else np.zeros(len(table))


class CoxPH(Family):
    """`cox.ph()`. The response is the time, or `cbind(time, stratum)`.

    `weights` is 1 for an event and 0 if censored. Its `Response.y` has the rows time, stratum and event.
    """

    name = "cox.ph"
    response_names = ("survival",)
    has_intercept = False
    is_separable = False

    def __init__(self, link: str = "identity") -> None:
        one_link(self.name, link, ("identity",))

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(risks=self.risks, sorting=_in_order_of_risk_sets)

    def response(self, column: Column, weights: Floats, name: str) -> Response:
        time, stratum = time_and_stratum(column, name)
        check_support(weights, np.isin(weights, (0, 1)), "weights", self.name, "event indicators of 0 or 1")
        if not weights.any():
            raise DataError(
                "cox.ph needs at least one event. Its weights are 1 for an event and 0 if censored."
            )
        y = np.stack([time, stratum, weights])
        return Response(y, np.ones_like(time), extra=risk_sets(time, stratum))

    def padded(self, response: Response, n: int) -> Response:
        """Each further row is censored, in a stratum of its own."""
        rows, padding = np.arange(len(response.weights), n), (0, n - len(response.weights))
        added = RiskSets(order=rows, starts=np.ones(len(rows)), first=rows, last=rows)
        sets = RiskSets(*map(np.append, response.extra, added))
        return Response(np.pad(response.y, [(0, 0), padding]), np.pad(response.weights, padding), extra=sets)

    def risks(self, eta: Array, response: Response) -> tuple[Array, Array, Array]:
        """η less a guard against overflow, its exponential, and that summed over each risk set."""
        xp = namespace(eta)
        used = response.weights > 0
        shifted = xp.where(used, eta[0] - xp.floor(xp.where(used, eta[0], -np.inf).max()), 0)
        risk = xp.exp(shifted)
        return shifted, risk, response.extra.total(risk[:, None])[:, 0]

    def loss(self, eta: Array, response: Response, theta: Array) -> Array:
        shifted, _, at_risk = self.risks(eta, response)
        return response.y[2] * (namespace(eta).log(at_risk) - shifted)

    def cumulative_hazard(self, eta: Array, response: Response) -> Array:
        """Breslow's estimate of each row's cumulative hazard, at its own time."""
        _, risk, at_risk = self.risks(eta, response)
        return risk * response.extra.accumulated((response.y[2] / at_risk)[:, None])[:, 0]

    def coupling(self, eta: Array, response: Response) -> tuple[Array, Callable[[Array], Array]]:
        _, risk, at_risk = self.risks(eta, response)

        def means_at_events(X: Array) -> Array:
            """The risk set's weighted mean row at each event, and zeros in the other rows."""
            return response.extra.total(risk[:, None] * X) * (response.y[2] / at_risk)[:, None]

        return self.cumulative_hazard(eta, response)[None, None], means_at_events

    def start(self, response: Response, theta: Floats) -> tuple[Floats, Floats, Floats]:
        zero = np.zeros((1, len(response.weights)))
        return zero, zero + response.y[2].mean(), np.zeros(1)

    def deviances(self, at: Parameters, response: Response) -> Floats:
        hazard, event = self.cumulative_hazard(at.eta, response), response.y[2]
        return 2 * (hazard - event - np.log(hazard, out=np.zeros_like(hazard), where=event > 0))

    def deviance_residuals(self, at: Parameters, response: Response, deviances: Floats) -> Floats:
        return np.sign(response.y[2] - self.cumulative_hazard(at.eta, response)) * np.sqrt(deviances)

    def null_predictors(self, at: Parameters, means: Floats) -> Floats:
        return np.zeros_like(at.eta)

    def sample_size(self, response: Response) -> int:
        return int(response.y[2].sum())

    def cdf(self, at: Parameters, response: Response) -> tuple[Floats, Floats]:
        """A censored time stands for any later one."""
        failed = -np.expm1(-self.cumulative_hazard(at.eta, response))
        return failed, np.where(response.y[2] > 0, failed, 1)

    def sample(self, rng: np.random.Generator, at: Parameters, weights: Floats) -> Floats:
        """Uncensored times under a constant baseline hazard of 1."""
        return rng.exponential(np.exp(-at.eta[0]))

    def example(self, signal: Floats, other: Floats) -> Parameters:
        return Parameters((4 * signal - 1.5)[None], np.zeros(0))
