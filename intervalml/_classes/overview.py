"""A fit's results as the plain record that the summary is written from."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._core.kinds.spline import SplineBaseline
from .._inference import nested, prediction, random_effects
from .._inference.limits.adjusted import small_sample_method
from .._inference.limits.request import Request
from .._report.text.summary import Baseline, Cure, Groups, Overview, Summary, summarise
from .results_parts.estimates import EstimatingResults

# A spline is level where its slope would give less than this rise from knot to knot. That is a
# little above the least that the likelihood allows, and is looked for at so many points.
_LEVEL, _POINTS = 3e-4, 300


def summary_of(res: EstimatingResults, style: str, request: Request | None) -> Summary:
    found = None if request is None else res._parameters(request)
    return summarise(overview_of(res), style, request, found)


def overview_of(res: EstimatingResults) -> Overview:
    model, fit, data = res.model, res._fit, res._data
    errors = {"Std. Error": res._bse}
    if res.cov_type != "nonrobust":
        errors = {"Std. Err": res._bse, "(Naive SE)": res._errors(fit.solution.covariance)}
    has_strata = data.formula is not None and data.formula.strata is not None
    return Overview(
        class_name=type(model).__name__,
        title=model._title,
        data=data,
        scale_positions=fit.basis.scale,
        names=model.exog_names,
        columns={"Value": fit.limiting_params, **errors, "z": res._tvalues, "p": res._pvalues},
        scale=res.scale if has_strata or not data.names.exog_scale else None,
        is_fixed=model._family.scale is not None,
        shape=float(np.exp(fit.params[fit.basis.scale.stop])) if model._shape_is_scale else None,
        cov_type=res.cov_type,
        warnings=res._warnings,
        llf=res.llf,
        llnull=res.llnull,
        llr=res.llr,
        llr_pvalue=res.llr_pvalue,
        aic=res.aic,
        bic=res.bic,
        df_model=res.df_model,
        df_resid=res.df_resid,
        mle_retvals=res.mle_retvals,
        small_sample_method=small_sample_method(res._combined),
        groups=groups_of(res),
        cure=cure_of(res),
        spline=_spline_of(res),
    )


def cure_of(res: EstimatingResults) -> Cure | None:
    names, plain = res._data.names.exog_cure, res._llf_without_effects
    if not names:
        return None
    share = float(special.expit(res._fit.limiting_params[-1])) if names == ["Intercept"] else None
    if plain is None or res.cov_type != "nonrobust":
        return Cure(share, np.nan)
    return Cure(share, max(2 * (res.llf - plain), 0.0))


def _spline_of(res: EstimatingResults) -> Baseline | None:
    fit = res._fit
    if not isinstance(fit.kind, SplineBaseline):
        return None
    knots = np.array(fit.kind.spline.knots)
    points = np.linspace(knots[:-1], knots[1:], _POINTS)
    rises = fit.kind.spline.slopes(points) @ fit.params[fit.basis.n_coef :] * np.diff(knots)
    lowest = points[rises.argmin(axis=0), np.arange(len(knots) - 1)]
    return Baseline(np.exp(np.unique(lowest[rises.min(axis=0) < _LEVEL])).tolist())


def groups_of(res: EstimatingResults) -> Groups | None:
    grouping, fit, plain = res._data.grouping, res._fit, res._llf_without_effects
    if grouping is None or plain is None:
        return None
    quantities = random_effects.kind_of(fit).components(fit.basis, fit.solution, False)
    values = prediction.values(quantities, fit.solution.theta).tolist()
    statistic = max(2 * (res.llf - plain), 0.0) if any(values[: len(grouping.terms)]) else 0.0
    return Groups(
        dict(zip(grouping.names, grouping.counts, strict=True)),
        dict(zip(grouping.component_names, values, strict=True)),
        statistic,
        res._n_loadings,
        nested.boundary_pvalue(statistic, res._n_loadings),
    )
