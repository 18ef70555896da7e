"""A fit's results as the plain record that the summary is written from."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._core.arrays import Array
from .._core.kinds.spline import SplineBaseline
from .._inference import nested, prediction, random_effects
from .._inference.limits.adjusted import small_sample_method
from .._inference.limits.request import Request
from .._input.model_data import ModelData
from .._report.text.summary import Baseline, Cure, Groups, Overview, Summary, summarise
from .results_parts.estimates import EstimatingResults

# A spline is level where its slope would give less than this rise from knot to knot. That is a
# little above the least that the likelihood allows, and is looked for at so many points.
_LEVEL, _POINTS = 3e-4, 300
# A cubic that is level somewhere between two knots still rises a little. Below this, such a rise
# counts as 0: it holds under 0.4% of the values, as no link's law has a density above 0.4.
_NO_RISE = 0.01


def summary_of(res: EstimatingResults, style: str, request: Request | None) -> Summary:
    found = None if request is None else res._parameters(request)
    return summarise(overview_of(res), style, request, found)


def overview_of(res: EstimatingResults) -> Overview:
    model, fit, data = res.model, res._fit, res._data
    errors = {"Std. Error": res._bse}
    if res.cov_type != "nonrobust":
        errors = {"Std. Err": res._bse, "(Naive SE)": res._errors(fit.solution.covariance)}
    wald = {**errors, "z": res._tvalues, "p": res._pvalues}
    on_boundary = _on_boundary(res)
    if on_boundary.any():
        wald = {name: np.where(on_boundary, np.nan, column) for name, column in wald.items()}
    has_strata = data.formula is not None and data.formula.strata is not None
    return Overview(
        class_name=type(model).__name__,
        title=model._title,
        data=data,
        scale_positions=fit.basis.scale,
        names=model.exog_names,
        columns={"Value": fit.limiting_params, **wald},
        scale=res.scale if has_strata or not data.names.exog_scale else None,
        is_fixed=model._family.scale is not None,
        shape=float(np.exp(fit.params[fit.basis.scale.stop])) if model._shape_is_scale else None,
        cov_type=res.cov_type,
        n_clusters=res._n_clusters,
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


def _on_boundary(res: EstimatingResults) -> Array:
    """Which parameters are at an end of their range, where no normal law describes their error."""
    fit, n_cure = res._fit, len(res._data.names.exog_cure)
    found = np.zeros(res.df_modelwc, bool)
    if res._n_loadings:
        found[-res._n_loadings :] = fit.params[-res._n_loadings :] == 0
    if n_cure:  # a logit that runs away is a share of 0 or 1
        found[-n_cure:] = fit.undetermined(fit.basis.matrix[-n_cure:])
    if isinstance(fit.model, SplineBaseline):
        rises = slice(fit.basis.n_coef, None)
        is_level = _least_slopes(fit.model, fit.params[rises])[1] < _LEVEL
        found[rises] = is_level & (fit.params[rises] < _NO_RISE)
    return found


def _share_can_be_zero(data: ModelData) -> bool:
    """Whether its design holds a constant, so that the fit with no share is a special case."""
    design = None if data.formula is None else data.formula.cure
    return design is None or any(
        all(design.variables[name].levels for name in term.factors) for term in design.terms
    )


def cure_of(res: EstimatingResults) -> Cure | None:
    names, plain = res._data.names.exog_cure, res._llf_without_effects
    if not names:
        return None
    share = float(special.expit(res._fit.limiting_params[-1])) if names == ["Intercept"] else None
    if plain is None or res.cov_type != "nonrobust" or not _share_can_be_zero(res._data):
        return Cure(share, np.nan)
    return Cure(share, max(2 * (res.llf - plain), 0.0))


def _spline_of(res: EstimatingResults) -> Baseline | None:
    fit = res._fit
    if not isinstance(fit.model, SplineBaseline):
        return None
    places, slopes = _least_slopes(fit.model, fit.params[fit.basis.n_coef :])
    return Baseline(np.exp(np.unique(places[slopes < _LEVEL])).tolist())


def _least_slopes(kind: SplineBaseline, rises: Array) -> tuple[Array, Array]:
    """Between each two knots: the log t of the least slope, and that slope times their distance."""
    knots = np.array(kind.spline.knots)
    points = np.linspace(knots[:-1], knots[1:], _POINTS)
    slopes = kind.spline.slopes(points) @ rises * np.diff(knots)
    return points[slopes.argmin(axis=0), np.arange(len(rises))], slopes.min(axis=0)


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
