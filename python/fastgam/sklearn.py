"""Estimators for scikit-learn."""

import contextlib
import pickle
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastgam import checks
from fastgam.data import Factor, Floats, Table, TableLike, labels_of
from fastgam.errors import DataError, FormulaError, warn
from fastgam.families.base import Family
from fastgam.families.registry import as_family
from fastgam.formula.context import named_entries
from fastgam.formula.syntax import Chain, Name, deparse, parse
from fastgam.model.gam import GAM

try:
    import joblib
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import (
        assert_all_finite,
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        "fastgam.sklearn needs scikit-learn 1.6 or later: `pip install scikit-learn`."
    ) from error

__all__ = ["GAMClassifier", "GAMRegressor"]

_DEFAULT_K = 10

Features: TypeAlias = TableLike | ArrayLike
Columns: TypeAlias = dict[str, Any]  # each is an array, or a column of whichever library holds X


def _codes(columns: Columns) -> dict[str, Floats]:
    """Each column as numbers, with a factor as its integer codes."""
    table = Table(columns)
    return {name: c.codes if isinstance(c := table[name], Factor) else c for name in columns}


def _rows(columns: Columns, chosen: np.ndarray) -> Columns:
    return {name: c.take(chosen) if hasattr(c, "take") else c[chosen] for name, c in columns.items()}


def _default_formula(columns: Columns, k: int, is_short: bool) -> str:
    terms = []
    for name, values in _codes(columns).items():
        quoted, distinct = "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`", len(pd.unique(values))
        is_number = values.dtype.kind == "f"
        if distinct > 1 and is_short:
            terms.append(f"s(scale({quoted}), bs='re', id=1)" if is_number else f"s({quoted}, bs='re')")
        elif distinct > 1:
            terms.append(f"s({quoted}, k={min(k, distinct)})" if is_number and distinct > 2 else quoted)
    return " + ".join(terms) or "1"


def _few_distinct(columns: Columns, most: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The first of each distinct row, and which of them each row is; or None if there are over `most`."""
    values = np.column_stack(list(_codes(columns).values()))
    if len(np.unique(values[: 50 * most], axis=0)) > most:
        return None
    _, first, places = np.unique(values, axis=0, return_index=True, return_inverse=True)
    return (first, places.ravel()) if len(first) <= most else None


def _weights(given: ArrayLike | None, n: int) -> Floats:
    if given is None:
        return np.ones(n)
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (n,) or not weights.any() or (weights < 0).any():
        raise DataError(f"sample_weight must be {n} numbers, none negative and not all zero.")
    return weights


def _warn_of_order(X: Features, **given: object) -> None:
    """scikit-learn pairs rows by position, as its splitters and scorers assume, whatever their labels."""
    index = labels_of(X)
    for name, values in given.items():
        labels = labels_of(values)
        if index is None or labels is None or len(labels) != len(index) or labels.equals(index):
            continue
        if labels.nlevels == index.nlevels and labels.isin(index).all():
            warn(
                f"{name} has the labels of X in another order, but scikit-learn pairs rows by position. Pass "
                f"{name}.loc[X.index] to pair them by label, or {name}.to_numpy() if the positions are right."
            )


def _split(formula: object, predictors: int) -> tuple[str | None, list[str]]:
    """The name that a formula gives the response, if any, and a right side for each predictor."""
    texts: list[Any] = list(formula) if isinstance(formula, list | tuple) else [formula]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise FormulaError("formula must be a string such as 's(x0) + x1' or 'y ~ s(x0) + x1', or a list.")
    response, sides = None, []
    for j, text in enumerate(texts):
        tree = parse(text)
        if isinstance(tree, Chain) and tree.operators == ("~",):
            left, tree = tree.operands
            if j > 0 or not isinstance(left, Name):
                raise FormulaError(
                    f"The response is the y that fit is given, so drop the left side of {text!r}. To "
                    "transform y, use scikit-learn's TransformedTargetRegressor."
                )
            response, text = left.name, deparse(tree)
        sides.append(text.strip().removeprefix("~"))
    return response, [sides[0] for _ in range(predictors)] if isinstance(formula, str) else sides


def _check_response(name: str, columns: Columns, y: ArrayLike) -> None:
    """X may still hold the column that a formula names as its response, but then y must be that column."""
    if name in columns and not np.array_equal(np.asarray(columns[name]), y):
        raise FormulaError(
            f"The formula's response {name} is a column of X that differs from y. Pass that column as y, or "
            "drop the formula's left side."
        )


class _ClonesContext(dict[str, object]):
    """A search may pickle a clone for a worker, and only then give it a formula that names other entries."""

    def portable(self) -> dict[str, object]:
        """The entries that can be pickled at all, in wrappers that unpickling takes off."""
        entries = {}
        for name, value in self.items():
            if isinstance(value, BaseEstimator | ModuleType | type) or name.startswith("__"):
                continue
            with contextlib.suppress(Exception):  # any class may refuse to be pickled, in any way
                pickle.dumps(wrapped := joblib.wrap_non_picklable_objects(value, keep_wrapper=False))
                entries[name] = wrapped
        return entries


class _Estimator(BaseEstimator):
    formula: str | Sequence[str] | None
    k: int
    context: Mapping[str, object] | None

    def __sklearn_clone__(self) -> Self:
        """The clone shares the context's entries. Modules could not be copied, and arrays need not be."""
        bare: Any = object.__new__(type(self))
        vars(bare).update(vars(self), context=None)
        made: Self = BaseEstimator.__sklearn_clone__(bare)
        made.context = _ClonesContext(self.context) if isinstance(self.context, Mapping) else self.context
        return made

    def __getstate__(self) -> dict[str, object]:
        """Pickles and copies leave out the entries of the context that the formula does not use."""
        state = dict(super().__getstate__())
        if not isinstance(self.context, Mapping):
            return state
        with contextlib.suppress(FormulaError):  # a bad formula is for `fit` to refuse
            sides = [] if self.formula is None else _split(self.formula, 1)[1]
            used = named_entries(self.context, map(parse, sides))
            if hasattr(self, "model_"):
                features = getattr(self, "feature_names_in_", ())
                used = {name: value for name, value in used.items() if name not in features}
            elif isinstance(self.context, _ClonesContext):
                used = self.context.portable() | used
            state["context"] = used
        return state

    def _columns(self, X: Any, reset: bool) -> Columns:
        """A table keeps its columns' names and types. An array's columns are x0, x1 and on."""
        is_arrow = hasattr(X, "column_names")
        if is_arrow or (hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns)):
            validate_data(self, X, reset=reset, skip_check_array=True)
            columns = [X[name] for name in Table(X).names]
        else:
            array = validate_data(self, X, reset=reset, dtype=np.float64, ensure_min_samples=1 + reset)
            columns = list(array.T)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(len(columns))])
        return dict(zip(names, columns, strict=True))

    def _given_formula(self, family: Family) -> tuple[str | None, list[str] | None]:
        """The response's name and the right sides, as far as they were given."""
        checks.count("k", self.k, 3)
        if self.formula is None:
            return None, None
        if self.k != _DEFAULT_K:
            warn(f"k={self.k} is only for the default formula. Write it in yours, as in s(x, k={self.k}).")
        return _split(self.formula, family.predictors)

    def _fit(
        self, columns: Columns, y: ArrayLike, coded: Floats, sample_weight: ArrayLike | None, family: Family
    ) -> None:
        """Fit `model_`, where `coded` is y as the family takes it."""
        check_consistent_length(next(iter(columns.values())), y)
        names, weights = list(columns), _weights(sample_weight, len(coded))
        response, sides = self._given_formula(family)
        if response is None:
            response = "y"
            while response in names:
                response += "_"
        _check_response(response, columns, y)
        data = columns | {response: coded}
        if not weights.all():
            data, weights = _rows(data, np.flatnonzero(weights)), weights[weights != 0]
        if sides is None:
            # Such a fit is so loosely decided that even the rows' order would matter.
            if few := _few_distinct(data, 2 * len(data) * family.predictors):
                data, weights = _rows(data, few[0]), np.bincount(few[1], weights)
            k = min(self.k, max(len(weights) // (len(names) * family.predictors), 3))
            side = _default_formula({name: data[name] for name in names}, k, few is not None)
            sides = [side for _ in range(family.predictors)]
        formulas = [f"{deparse(Name(response))} ~ {sides[0]}", *(f"~ {side}" for side in sides[1:])]
        parameters = self.get_params(deep=False)
        options = {name: parameters[name] for name in parameters.keys() - {"formula", "family", "k"}}
        if family.has_scale and (weights % 1 == 0).all():  # they count rows, of which gamma then tells
            options["gamma"] = checks.number("gamma", options["gamma"], above=0) / weights.mean()
            weights = weights / weights.mean()
        self.model_ = GAM(formulas, family, **options).fit(data, None if (weights == 1).all() else weights)

    def _predict(self, X: Features) -> Floats:
        check_is_fitted(self)
        return self.model_.predict(self._columns(X, reset=False))


class GAMRegressor(RegressorMixin, _Estimator):
    """A GAM of a numeric response. The arguments that are not listed are those of `fastgam.gam`.

    Args:
        formula: A formula or a list of them. A left side is optional, and only names the y of `fit`. By
            default, a smooth of each numeric column that has over two values, and a parametric term for each
            other one.
        k: The size of those default smooths, unless the rows are too few for that.

    Attributes:
        model_: The fitted `fastgam.GAM`.

    >>> import fastgam
    >>> data = fastgam.datasets.simulate(300, seed=1)
    >>> GAMRegressor().fit(data[["x1", "x2"]], data["y"]).model_.edf_.shape
    (2,)
    """

    def __init__(
        self,
        formula: str | Sequence[str] | None = None,
        family: str | Family = "gaussian",
        *,
        k: int = _DEFAULT_K,
        method: str = "REML",
        select: bool = False,
        gamma: float = 1.0,
        knots: Mapping[str, ArrayLike] | None = None,
        context: Mapping[str, object] | None = None,
        discrete: bool | int | None = None,
    ) -> None:
        self.formula, self.family, self.k, self.method, self.select = formula, family, k, method, select
        self.gamma, self.knots, self.context, self.discrete = gamma, knots, context, discrete

    def fit(self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        _warn_of_order(X, y=y, sample_weight=sample_weight)
        values = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=np.float64, input_name="y")
        self._fit(self._columns(X, reset=True), values, values, sample_weight, as_family(self.family))
        return self

    def predict(self, X: Features) -> Floats:
        """The mean, or the first of the family's quantities."""
        values = self._predict(X)
        return values if values.ndim == 1 else values[:, 0]

    def score(self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The R² of the predictions."""
        _warn_of_order(X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))


class GAMClassifier(ClassifierMixin, _Estimator):
    """A logistic GAM, or a multinomial one for over two classes. Its arguments are those of `GAMRegressor`.

    >>> import fastgam
    >>> data = fastgam.datasets.simulate(300, "binomial", seed=1)
    >>> GAMClassifier("s(x2)").fit(data[["x2"]], data["y"]).predict_proba(data[["x2"]]).shape
    (300, 2)
    """

    def __init__(
        self,
        formula: str | Sequence[str] | None = None,
        *,
        k: int = _DEFAULT_K,
        method: str = "REML",
        select: bool = False,
        gamma: float = 1.0,
        knots: Mapping[str, ArrayLike] | None = None,
        context: Mapping[str, object] | None = None,
        discrete: bool | int | None = None,
    ) -> None:
        self.formula, self.k, self.method, self.select = formula, k, method, select
        self.gamma, self.knots, self.context, self.discrete = gamma, knots, context, discrete

    def fit(self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        _warn_of_order(X, y=y, sample_weight=sample_weight)
        columns, y = self._columns(X, reset=True), column_or_1d(y, warn=True)
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if (others := len(self.classes_) - 1) < 1:
            raise DataError("y has only one class. A classifier needs two or more.")
        family = as_family("binomial" if others == 1 else f"multinom(K={others})")
        self._fit(columns, y, codes, sample_weight, family)
        return self

    def predict_proba(self, X: Features) -> Floats:
        values = self._predict(X)
        return np.column_stack([1 - values, values]) if values.ndim == 1 else values

    def predict(self, X: Features) -> np.ndarray:
        probabilities = self.predict_proba(X)
        if len(gaps := np.flatnonzero(np.isnan(probabilities[:, 0]))):
            raise DataError(f"Row {gaps[0]} of X has a missing value, so it has no class. Fill or drop it.")
        return self.classes_[probabilities.argmax(axis=1)]

    def score(self, X: Features, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of rows that are classified rightly."""
        _warn_of_order(X, y=y, sample_weight=sample_weight)
        return float(super().score(X, y, sample_weight))
