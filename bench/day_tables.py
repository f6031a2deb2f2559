"""Draws the table for a model of a working day. It needs only NumPy, SciPy and pandas."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from bench.day_models import Model

_COVARIATES, _GROUPS, _SITES = 6, 3, 15


def _draw_signal(rng: np.random.Generator, formula: str, table: pd.DataFrame) -> np.ndarray:
    """A function of the variables that the formula names, with mean 0 and standard deviation 1."""
    names = set(re.findall(r"\w+", formula))
    signal = np.zeros(len(table))
    for index in range(_COVARIATES):
        # As in real work, some of the later covariates turn out to have no effect.
        if f"x{index}" in names and (index < 2 or rng.uniform() < 0.75):
            angle = rng.uniform(2, 8) * table[f"x{index}"].to_numpy() + rng.uniform(0, 2 * np.pi)
            signal += rng.uniform(0.5, 1) * np.sin(angle)
    group, site = table["g"].cat.codes.to_numpy(), table["site"].cat.codes.to_numpy()
    if "g" in names:
        signal += 0.4 * group
    if "by" in names:
        signal += 0.4 * group * np.cos(4 * table["x0"].to_numpy())
    if "te" in names:
        signal += np.sin(3 * table["x4"].to_numpy()) * np.cos(4 * table["x5"].to_numpy())
    if "site" in names:
        signal += rng.normal(0, 0.4, _SITES)[site]
    return (signal - signal.mean()) / signal.std()


def _draw_response(rng: np.random.Generator, family: str, signals: list[np.ndarray]) -> np.ndarray:
    """The response, given a signal for each of the family's linear predictors."""
    signal, rows = signals[0], len(signals[0])
    positive_mean = np.exp(1 + 0.6 * signal)
    match family:
        case "gaussian()":
            return rng.normal(signal, 1)
        case "poisson()":
            return rng.poisson(positive_mean)
        case "quasipoisson()" | "nb()":
            return rng.negative_binomial(3, 3 / (3 + positive_mean))
        case "binomial()":
            return rng.binomial(1, expit(1.2 * signal))
        case "binomial(link=probit)":
            return rng.binomial(1, ndtr(0.7 * signal))
        case "binomial(link=cloglog)":
            return rng.binomial(1, 1 - np.exp(-np.exp(0.7 * signal - 0.5)))
        case "Gamma(link=log)":
            return rng.gamma(3, positive_mean / 3)
        case "tw()":  # a Poisson number of exponential amounts, which has the power 1.5
            return rng.gamma(rng.poisson(np.sqrt(positive_mean)), np.sqrt(positive_mean))
        case "betar()":
            mean = expit(0.6 * signal)
            return rng.beta(10 * mean, 10 * (1 - mean))
        case "scat()":
            return signal + 0.7 * rng.standard_t(4, rows)
        case "ocat(R=4)":
            return 1 + np.digitize(1.5 * signal + rng.logistic(size=rows), [-1.5, 0, 1.5])
        case "gaulss()":
            return rng.normal(signal, np.exp(0.3 * signals[1]))
        case "multinom(K=2)":
            log_odds = np.column_stack([np.zeros(rows), *signals])
            return np.argmax(log_odds + rng.gumbel(size=log_odds.shape), axis=1)
        case "cox.ph()":
            return rng.exponential(np.exp(-0.7 * signal))
    raise ValueError(f"No response can be drawn for the family {family}.")


def table_for(model: Model) -> pd.DataFrame:
    """The response y, the covariates x0 to x5, the factors g and site, and for a Cox model `event`."""
    rng = np.random.default_rng(model.table_seed)
    table = pd.DataFrame({f"x{index}": rng.uniform(size=model.rows) for index in range(_COVARIATES)})
    for name, count in (("g", _GROUPS), ("site", _SITES)):
        levels = [f"{name}{level:02}" for level in range(count)]
        table[name] = pd.Categorical.from_codes(rng.permutation(model.rows) % count, levels)
    signals = [_draw_signal(rng, formula, table) for formula in model.formulas]
    table["y"] = _draw_response(rng, model.family, signals)
    if model.family == "cox.ph()":
        censored_at = rng.exponential(3, model.rows)
        table["event"] = (table["y"] <= censored_at).astype(int)
        table["y"] = np.minimum(table["y"], censored_at)
    return table
