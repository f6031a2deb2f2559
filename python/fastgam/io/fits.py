"""A whole fit as a document, and back."""

from collections.abc import Mapping

import numpy as np

from fastgam.data import Frame
from fastgam.engine.likelihoods.least_squares import Seam
from fastgam.engine.solution import Solution, Strategy
from fastgam.engine.taylor import Taylor
from fastgam.formula import Schema
from fastgam.io.covariance import read_covariance, read_effects, write_covariance, write_effects
from fastgam.io.forms import Form, Plain, listed, named, record, under
from fastgam.io.labels import index_from_plain, index_to_plain
from fastgam.io.terms import MIXINGS, TermForms
from fastgam.io.variables import FRAME, SCHEMA, read_frame, read_outline, write_variables
from fastgam.mixed.estimates import Mixed
from fastgam.paths.estimates import Route
from fastgam.paths.problems.objective import Objective
from fastgam.paths.products import CrossProducts, Spread
from fastgam.paths.rows import Census, JoinedRows, NoRows, TableLabels, observe
from fastgam.paths.settings import Settings
from fastgam.results.fitted import Fitted
from fastgam.results.predictions.linear import linear_predictors
from fastgam.results.totals import Totals

_SPREAD = record(Spread, "origin weight sum=first squares=second root_weight root_sum=root_first")
_TOTALS = record(Totals, "loss pearson skew response residuals", response=_SPREAD, residuals=_SPREAD)
_ROW_SUMS = record(dict, "deviance sums=totals", sums=_TOTALS)
_COUNTS = record(
    Census, "read=n_read used=n_obs weighted=n_rows continuing=n_continuing sample_size saturated_constant"
)
_OBJECTIVE = record(
    Objective, "name=criterion gamma known_scale=scale rho is_fast=fast is_efs=fellner_schall"
)
_CRITERION = record(dict, "value=criterion scale=criterion_scale")
_ROUTE = record(Route, "path reason bins")
_STRATEGY = record(Strategy, "name reason starts_exact has_exact_hessian warms_up")
_SEARCH = record(dict, "strategy failure history", strategy=_STRATEGY)
_WORKING = record(
    dict, "coefficients=beta log_lambda theta gradient hessian hessian_is_exact slopes scale_slopes"
)
_QUADRATIC = record(Taylor, "value gradient hessian")
_PRODUCTS = record(
    CrossProducts,
    "centre=beta squares whitened root_sum series=seam response net_response",
    series=record(Seam, "rho last_row=last"),
    **dict.fromkeys(("squares", "whitened"), _QUADRATIC),
    **dict.fromkeys(("response", "net_response"), _SPREAD),
)
_MIXED = (
    "random_effects=terms correlation=spelling largest_group=largest parameters=theta effects squares log_det"
)


def _parts_form(terms: TermForms, n_effects: int = 0) -> Form:
    """The form of the fit's optional parts, but for its rows."""
    effects = Form(lambda effects: write_effects(effects, n_effects), read_effects)
    mixed = record(Mixed, _MIXED, random_effects=listed(terms.random_effects), effects=effects)
    forms = {"extras": named(under("column")), "cross_products": _PRODUCTS, "mixed": mixed}
    return record(dict, "extras cross_products=products mixed", **forms)


def _write_rows(fitted: Fitted, frames: list[Frame]) -> Plain:
    rows = {"parts": listed(FRAME).write(frames)}
    if fitted.sample is not frames[0]:
        rows["sample"] = FRAME.write(fitted.sample)
    if fitted.held_eta is not None:
        rows["linear_predictors"] = fitted.held_eta
    return rows | ({"labels": index_to_plain(fitted.index)} if fitted.labels else {})


def write_fit(fitted: Fitted, solution: Solution, frames: list[Frame] | None) -> Plain:
    """Every entry but `specification`. There are `rows` only if their `frames` are given."""
    design, layout, terms = fitted.design, fitted.design.smoothing, TermForms()
    covariance, working = write_covariance(fitted)
    lambdas = zip(layout.names, layout.values(solution.log_lambda).tolist(), layout.free, strict=True)
    parameters = [{"name": name, "value": value, "is_fixed": not free} for name, value, free in lambdas]
    n_effects = sum(term.n_levels * len(term.names) for term in fitted.mixed.terms) if fitted.mixed else 0
    return {
        **write_variables(fitted.schema, fitted.sample, [v.label for v in design.variables(design.blocks)]),
        **terms.write_design(design),
        "estimates": {
            "names": list(design.names),
            "coefficients": design.to_model(solution.beta),
            "smoothing_parameters": parameters,
            "theta": np.ravel(fitted.family.natural_theta(solution.theta)).astype(float).tolist(),
            "scale": float(fitted.scale),
        },
        "covariance": covariance,
        "statistics": {
            "edf": [float(fitted.edf_of(block)) for block in design.blocks],
            "criterion": _OBJECTIVE.write(fitted.objective) | _CRITERION.write(solution),
            "counts": _COUNTS.write(fitted.objective.census),
            **_ROW_SUMS.write(fitted),
        },
        "fitting": _ROUTE.write(fitted.route) | _SEARCH.write(solution),
        "working": _WORKING.write(solution) | {"mixings": MIXINGS.write(design.mixings)} | working,
        **_parts_form(terms, n_effects).write(fitted),
        **({"rows": _write_rows(fitted, frames)} if frames else {}),
    }


def _read_rows(node: Plain, settings: Settings, schema: Schema) -> Plain:
    """The fields of `Fitted` that hold its rows."""
    parts = tuple(observe(settings, read_frame(part, schema)) for part in node["parts"])
    return {
        "sample": read_frame(node["sample"], schema) if "sample" in node else parts[0].frame,
        "rows": JoinedRows(parts) if parts[1:] else parts[0],
        "held_eta": node.get("linear_predictors"),
        "labels": TableLabels(index_from_plain(node["labels"])) if "labels" in node else None,
    }


def read_fit(document: Plain, settings: Settings, bases: Plain, context: Mapping[str, object]) -> Fitted:
    """The fit, given the settings that its specification makes, and the context that its variables use."""
    variables = [variable for formula in settings.formulas for variable in formula.covariates]
    terms = TermForms([*variables, *(settings.mixed.variables if settings.mixed else ())])
    schema, design = SCHEMA.read(document, context=context), terms.read_design(document, bases)
    outline = read_outline(document, schema, [variable.label for variable in design.variables(design.blocks)])
    rows: Plain = {"sample": outline, "rows": NoRows(), "held_eta": None}
    statistics, fitting = document["statistics"], document["fitting"]
    posterior, solution = read_covariance(document, design)
    solution |= _WORKING.read(document["working"]) | _CRITERION.read(statistics["criterion"])
    census = _COUNTS.read(statistics["counts"])
    fitted = Fitted(
        formulas=settings.formulas,
        schema=schema,
        design=design,
        objective=_OBJECTIVE.read(statistics["criterion"], family=settings.family, census=census),
        solution=Solution(**solution, **_SEARCH.read(fitting)),
        posterior=posterior,
        route=_ROUTE.read(fitting),
        **_parts_form(terms).read(document),
        **_read_rows(document["rows"], settings, schema) if "rows" in document else rows,
    )
    vars(fitted).update(_ROW_SUMS.read(statistics), scale=document["estimates"]["scale"])
    linear_predictors(fitted, outline, design.blocks, None)  # which fails unless the parts suit one another
    return fitted
