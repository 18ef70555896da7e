"""What statsmodels expects of a model: its names, its likelihood and its predictions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from ._core.basis import Basis, Collinear
from ._core.family import Family
from ._core.laws import Array
from ._core.likelihood import Likelihood, unit_scores
from ._core.shards import InMemory
from ._inference import prediction
from ._inference.quantities import Places
from ._input.data import Data, distinct_rows
from ._input.responses import of_studies
from ._report import failures


class ModelProtocol(GenericLikelihoodModel):
    _family: Family
    _data: Data
    _basis: Basis | None  # that of a saved fit, whose theta must keep its meaning

    @cached_property
    def _likelihood(self) -> Likelihood:
        try:
            return Likelihood(
                self._data.need_samples().apply(distinct_rows), self._family, self._basis
            )
        except Collinear as error:
            raise failures.collinear(error, self._data) from None

    @property
    def endog(self) -> Array | None:
        """The n x 2 bounds, with infinity for an open end. For studies, the outer statistics."""
        if not isinstance(self._data.samples, InMemory):
            return None
        sample = self._data.sample
        rows = sample.rows if sample.studies is None else of_studies(sample.studies)
        return np.column_stack([rows.lower, rows.upper])

    @property
    def exog(self) -> Array | None:
        """The design of the location."""
        if not isinstance(self._data.samples, InMemory):
            return None
        view = self._data.sample.rows.exog.view()
        view.flags.writeable = False
        return view

    @property
    def endog_names(self) -> str:
        """The response, as it was written."""
        return self._data.names.response

    @property
    def exog_names(self) -> list[str]:
        """The names of all the parameters."""
        names, formula = self._data.names, self._data.formula
        if formula is not None and formula.strata is not None:
            scales = [f"Log(scale)[{level}]" for level in names.exog_scale]
        else:
            terms = names.exog_scale or ["Intercept"] * (self._family.scale is None)
            scales = [
                "Log(scale)" + (f":{x}" if x not in ("Intercept", "const") else "") for x in terms
            ]
        shape = self._family.law.shape_name
        return [*names.exog, *scales, *([shape] if shape else [])]

    @property
    def formula(self) -> str | None:
        """The formula, if there is one."""
        return None if self._data.formula is None else self._data.formula.text

    @property
    def nobs(self) -> float:
        """The number of observations: the sum of the counts."""
        return self._data.tally.nobs

    @cached_property
    def data(self) -> Any:
        """The names and terms, in the form that statsmodels' tools read."""
        return _Description(self)

    def initialize(self) -> None:
        """Do nothing: a model is ready once it is made."""

    def _derivatives(self, params: Any) -> tuple[float, Array, Array]:
        basis = self._likelihood.basis
        value, gradient, hessian = self._likelihood.derivatives(self._theta(params)[None])
        return (
            float(value[0]),
            gradient[0] @ basis.inverse,
            basis.inverse.T @ hessian[0] @ basis.inverse,
        )

    def _theta(self, params: Any) -> Array:
        params = np.asarray(params, dtype=float)
        if params.shape != (len(self.exog_names),):
            raise ValueError(f"The parameters are {self.exog_names}, but {params.size} were given.")
        return (self._basis or self._likelihood.basis).to_theta(params)

    def _by_row(self, params: Any) -> tuple[Array, Array]:
        rows, basis = self._data.sample.rows, self._likelihood.basis
        with np.errstate(all="ignore"):
            values, scores = unit_scores(rows, self._family, basis, self._theta(params))
        if rows.weights is not None:
            values[rows.weights == 0], scores[rows.weights == 0] = 0, 0
            values, scores = values * rows.weights, scores * rows.weights[:, None]
        return values, scores @ basis.inverse

    def loglike(self, params: Any) -> float:
        """The log-likelihood. Exact rows add their log density on the scale of Y."""
        return self._derivatives(params)[0]

    def nloglike(self, params: Any) -> float:
        """The negative of the log-likelihood."""
        return -self.loglike(params)

    def loglikeobs(self, params: Any) -> Array:
        """Each row's log-likelihood, times its weight."""
        return self._by_row(params)[0]

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        return self._derivatives(params)[1]

    def score_obs(self, params: Any) -> Array:
        """Each row's gradient, times its weight."""
        return self._by_row(params)[1]

    def hessian(self, params: Any) -> Array:
        """The second derivatives of the log-likelihood."""
        return self._derivatives(params)[2]

    def information(self, params: Any) -> Array:
        """The observed information: the negative of the Hessian."""
        return -self.hessian(params)

    def _no_masks(self, params: Any) -> Any:
        """Not available: fix the scale with ``scale=``, or a coefficient with an offset."""
        raise NotImplementedError(self._no_masks.__doc__)

    expandparams = reduceparams = _no_masks

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "mean",
        *,
        p: Any = None,
        t: Any = None,
        **rows: Any,
    ) -> Array:
        """Predict from any parameters and a design matrix. See `IntervalResults.predict`."""
        fitted = exog is None and not rows
        covariates, _ = (
            self._data.fitted_covariates() if fitted else self._data.covariates(exog, False, **rows)
        )
        places = Places.of(self._family, self._basis or self._likelihood.basis, covariates)
        targets, several = prediction.choose(places, which, p, t)
        values = prediction.values(targets, self._theta(params))
        return values if several is None else values.reshape(len(places), -1)


class _Description:
    """Stands in for statsmodels' ``ModelData``."""

    def __init__(self, model: ModelProtocol) -> None:
        self.ynames = model.endog_names
        self.xnames = self.param_names = self.cov_names = model.exog_names
        formula = model._data.formula
        if formula is not None:  # statsmodels 0.15 renamed the first to the second
            self.design_info = self.model_spec = formula.location.info()
