"""The one place where a fit's private state is handed to the layers that report on it."""

from __future__ import annotations

from typing import cast

from .._input.model_data import ModelData
from .._parts.protocol import Fitted, Maker, Results
from .results_parts.questions import QuestioningResults


def view_of(res: QuestioningResults) -> Fitted:
    model = res.model
    return Fitted(
        results=cast(Results, res),
        analysis=res._analysis,
        parts=model._parts,
        traits=model._traits,
        model_class=type(model),
        settings=model._settings,
        title=model._title,
        names=model.exog_names,
        textbook=model._textbook if model._baseline.block == "scale" else {},
        warnings=res._warnings,
        n_clusters=res._n_clusters,
        wald_columns=res._wald_columns,
        parameters=res._parameters,
        ratios=res._ratios,
        predictors=lambda exog, **rows: res._predictors(exog, **rows)[0],
        margins=lambda **options: res.get_margeff(**options)._frame(),
        llf_without=lambda block: res._llf_without[block],
        refit=_refit,
    )


def _refit(make: Maker, data: ModelData, cov_type: str) -> Fitted:
    return view_of(make(data).fit(cov_type=cov_type))
