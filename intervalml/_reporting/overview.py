"""A fit's results as the plain record that the summary is written from."""

from __future__ import annotations

import numpy as np

from .._inference.limits.adjusted import small_sample_method
from .._inference.limits.request import Request
from .._parts.protocol import Fitted
from .._report.text.summary import Overview, Summary, summarise


def summary_of(fitted: Fitted, style: str, request: Request | None) -> Summary:
    found = None if request is None else fitted.parameters(request)
    return summarise(overview_of(fitted), style, request, found)


def overview_of(fitted: Fitted) -> Overview:
    res = fitted.results
    wald = fitted.wald_columns()
    on_boundary = fitted.fit.on_boundary
    if on_boundary.any():
        wald = {name: np.where(on_boundary, np.nan, column) for name, column in wald.items()}
    return Overview(
        class_name=fitted.model_class.__name__,
        title=fitted.title,
        data=fitted.data,
        names=fitted.names,
        columns={"Value": fitted.fit.limiting_params, **wald},
        cov_type=res.cov_type,
        n_clusters=fitted.n_clusters,
        warnings=fitted.warnings,
        llf=res.llf,
        llnull=res.llnull,
        llr=res.llr,
        llr_pvalue=res.llr_pvalue,
        aic=res.aic,
        bic=res.bic,
        df_model=res.df_model,
        df_resid=res.df_resid,
        mle_retvals=res.mle_retvals,
        small_sample_method=small_sample_method(fitted.combined),
        traits=fitted.traits,
        description=fitted.description,
        ratios=_ratios(fitted),
    )


def _ratios(fitted: Fitted) -> tuple[str, list[int]] | None:
    """A hazard or odds ratio has the other sign from its coefficient, so the summary shows both."""
    effect, data = fitted.baseline.effect, fitted.data
    lacks_reference = data.constant is None and fitted.fit.basis.has_constant
    if effect.sign > 0 or lacks_reference:
        return None
    return effect.name, [at for at in range(len(data.names.exog)) if at != data.constant]
