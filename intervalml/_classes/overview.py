"""A fit's results as the plain record that the summary is written from."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._inference import nested, prediction, random_effects
from .._inference.limits.adjusted import small_sample_method
from .._inference.limits.request import Request
from .._report.text.summary import Groups, Overview, Summary, summarise
from .results_parts.estimates import EstimatingResults


def summary_of(res: EstimatingResults, style: str, request: Request | None) -> Summary:
    found = None if request is None else res._parameters(request)
    return summarise(overview_of(res), style, request, found)


def overview_of(res: EstimatingResults) -> Overview:
    model, fit, data = res.model, res._fit, res._data
    errors = {"Std. Error": np.asarray(res.bse)}
    if res.cov_type != "nonrobust":
        errors = {
            "Std. Err": np.asarray(res.bse),
            "(Naive SE)": res._errors(fit.solution.covariance),
        }
    columns = {"Value": fit.limiting_params, **errors, "z": res.tvalues, "p": res.pvalues}
    has_strata = data.formula is not None and data.formula.strata is not None
    return Overview(
        class_name=type(model).__name__,
        title=model._title,
        data=data,
        scale_positions=fit.basis.scale,
        table=pd.DataFrame(columns, index=model.exog_names),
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
    )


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
