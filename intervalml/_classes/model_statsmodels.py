"""What statsmodels expects of a model: its names, its likelihood and its predictions."""

from __future__ import annotations

import copy
from functools import cached_property, reduce
from typing import Any, ClassVar, cast

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from .._core.arrays import Array
from .._core.laws.family import Family
from .._core.likelihoods.data import Data
from .._core.model import Model, RowLikelihood
from .._core.models.location_scale.predictors import Textbook
from .._core.outcomes import Collinear
from .._core.parameters import Basis
from .._core.shards import InMemory
from .._errors import listing
from .._inference import prediction
from .._input.model_data import ModelData, distinct_rows
from .._input.observations.bounds import of_studies
from .._keywords import DesignOptions, Unpack
from .._parts.protocol import Baseline, Part
from .._public import public
from .._report.additions import Traits, merged
from .._report.text import failures
from .._report.text.exports import one_line
from .._saving import states

_OF_ROWS = "_likelihood", "_params_likelihood", "_params_basis"  # These are made from the rows.


class StatsmodelsModel(GenericLikelihoodModel):
    _fixed_scale: ClassVar[float | None] = None
    _name: ClassVar[str] = ""
    _textbook: ClassVar[dict[str, Textbook]] = {
        "mu": Textbook(location=1, exp=False),
        "sigma": Textbook(log_scale=1),
    }
    _family: Family
    _data: ModelData
    _basis: Basis | None  # that of a saved fit, whose theta must keep its meaning
    _parts: tuple[Part, ...] = ()
    _threshold: bool | float = False  # True if it is estimated

    @property
    def _core_model(self) -> Model:
        """The baseline inside any threshold, and then the other wrappers, the last innermost."""
        baseline, *wrappers = self._parts
        outwards = sorted(wrappers, key=lambda part: part.is_innermost)[::-1]
        return reduce(lambda inner, part: part.core(inner), outwards, baseline.core(None))

    @cached_property
    def _likelihood(self) -> RowLikelihood:
        rows = Data(self._data.need_shards().apply(distinct_rows), self._data.penalties())
        try:
            return self._core_model.likelihood(rows, self._basis)
        except Collinear as error:
            raise failures.collinear(error, self._data) from None

    @property
    def endog(self) -> Array | None:
        """The n x 2 bounds, with infinity for an open end.

        For studies they are the outer statistics, and for delays the shortest and the longest.
        """
        if not isinstance(self._data.shards, InMemory):
            return None
        observations = self._data.observations
        if observations.studies is None:
            return np.column_stack(observations.rows.outer_bounds)
        bounds = of_studies(observations.studies)
        return np.column_stack([bounds.lower, bounds.upper])

    @property
    def exog(self) -> Array | None:
        """The design of the location."""
        if not isinstance(self._data.shards, InMemory):
            return None
        view = np.asarray(self._data.observations.rows.exog).view()
        view.flags.writeable = False
        return view

    @property
    def endog_names(self) -> str:
        """The response, as it was written."""
        return self._data.names.response

    @property
    def exog_names(self) -> list[str]:
        """The names of all the parameters."""
        return [*self._data.names.exog, *(name for part in self._parts for name in part.names)]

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

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._outline}>"

    @property
    def _outline(self) -> str:
        titled = self._traits.titled(one_line(self.formula or self.endog_names))
        return f"{titled}, n = {self.nobs:,.10g}"

    def initialize(self) -> None:
        """Do nothing: a model is ready once it is made."""

    @property
    def _params_basis(self) -> Basis:
        """One that reaches any parameters, even those outside the range that a search keeps to."""
        return (self._basis or self._likelihood.basis).straightened

    @cached_property
    def _params_likelihood(self) -> RowLikelihood:
        found = self._likelihood_in(self._params_basis)
        return found if found.penalty is None else found.changed(penalty=None)

    def _likelihood_in(self, basis: Basis) -> RowLikelihood:
        own = self._likelihood
        return own if basis is own.basis else self._core_model.likelihood(own.data, basis)

    def _derivatives(self, params: Any) -> tuple[float, Array, Array]:
        """By theta, from which the Hessian by the parameters is made only if it is wanted."""
        value, gradient, hessian = self._params_likelihood.derivatives(self._theta(params)[None])
        return float(value[0]), gradient[0], hessian[0]

    def _theta(self, params: Any, basis: Basis | None = None) -> Array:
        params = np.asarray(params, dtype=float)
        if params.shape != (len(self.exog_names),):
            raise ValueError(f"The parameters are {self.exog_names}, but {params.size} were given.")
        return (basis or self._params_basis).to_theta(params)

    def _by_row(self, params: Any) -> tuple[Array, Array]:
        rows, basis = self._data.observations.rows, self._params_basis
        with np.errstate(all="ignore"):
            likelihood = self._core_model.likelihood(Data(InMemory([rows])), basis)
            return likelihood.unit_scores(self._theta(params))

    def _weighted(self, by_row: Array) -> Array:
        """A row of no weight gives 0, even if its own term is not finite."""
        weights = self._data.observations.rows.weights_or_ones
        with np.errstate(all="ignore"):
            return np.where(weights > 0, by_row.T * weights, 0).T

    def loglike(self, params: Any) -> float:
        """The log-likelihood, with no penalty. Exact rows add their log density on the scale of Y.

        Returns
        -------
        float
        """
        return self._derivatives(params)[0]

    def nloglike(self, params: Any) -> float:
        """The negative of the log-likelihood.

        Returns
        -------
        float
        """
        return -self.loglike(params)

    def loglikeobs(self, params: Any) -> Array:
        """Each row's log-likelihood, times its weight. Rows with random effects share a group's.

        Returns
        -------
        ndarray
            One value for each row.
        """
        return self._weighted(self._by_row(params)[0])

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood.

        Returns
        -------
        ndarray
            One value for each parameter.
        """
        return self._derivatives(params)[1] @ self._params_basis.inverse

    def score_obs(self, params: Any) -> Array:
        """Each row's gradient, times its weight.

        Returns
        -------
        ndarray
            Rows by parameters.
        """
        return self._weighted(np.asarray(self._by_row(params)[1] @ self._params_basis.inverse))

    def hessian(self, params: Any) -> Array:
        """The second derivatives of the log-likelihood.

        Returns
        -------
        ndarray
            Parameters by parameters.
        """
        inverse = self._params_basis.inverse
        return np.asarray(inverse.T @ self._derivatives(params)[2] @ inverse)

    def information(self, params: Any) -> Array:
        """The observed information: the negative of the Hessian.

        Returns
        -------
        ndarray
            Parameters by parameters.
        """
        return -self.hessian(params)

    def _no_masks(self, params: Any) -> Any:
        """Not available: fix the scale with ``scale=``, or a coefficient with an offset."""
        raise NotImplementedError(self._no_masks.__doc__)

    expandparams = reduceparams = _no_masks

    @public
    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "mean",
        *,
        p: Any = None,
        t: Any = None,
        **rows: Unpack[DesignOptions],
    ) -> Array:
        """Predict from any parameters and a design matrix. See `IntervalResults.predict`.

        Returns
        -------
        ndarray
            One value for each row, or a column for each of a list of ``p`` or ``t``.
        """
        fitted = exog is None and not rows
        covariates, _ = (
            self._data.fitted_covariates() if fitted else self._data.covariates(exog, False, **rows)
        )
        predictors = self._core_model.predictors(self._params_basis, covariates)
        quantities, several = prediction.choose(predictors, which, p, t)
        values = prediction.values(quantities, self._theta(params))
        return values if several is None else values.reshape(len(predictors), -1)

    def _with(self, data: ModelData, basis: Basis | None) -> StatsmodelsModel:
        """The same model of other data."""
        model = type(self)(data, **self._settings)
        model._basis = basis
        return model

    @property
    def _label(self) -> str:
        return self._name or type(self).__name__

    @property
    def _title(self) -> str:
        return f"{self._label} distribution"

    @property
    def _settings(self) -> dict[str, Any]:
        """The keywords that, with the data, make this model again."""
        threshold = {"threshold": self._threshold} if self._threshold else {}
        return {"scale": None if self._fixed_scale else self._family.scale, **threshold}

    @property
    def _baseline(self) -> Baseline:
        return cast(Baseline, self._parts[0])

    @property
    def _traits(self) -> Traits:
        return merged(Traits, [part.traits for part in self._parts])

    def _live_state(self) -> dict[str, Any]:
        """What a copy needs, as against a saved fit, which has no functions and no table."""
        return {k: x for k, x in vars(self).items() if k not in (*_OF_ROWS, "data")}

    def __dir__(self) -> list[str]:
        """Tools read all that is listed, and the likelihood needs rows that may be gone."""
        return [name for name in super().__dir__() if name not in _OF_ROWS]

    def __deepcopy__(self, memo: dict[int, Any]) -> StatsmodelsModel:
        twin = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(self._live_state(), memo))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return states.reduce_model(type(self), self._settings, self._data, self._basis)


class _Description:
    """Stands in for statsmodels' ``ModelData``."""

    def __init__(self, model: StatsmodelsModel) -> None:
        self.ynames = model.endog_names
        self.xnames = self.param_names = self.cov_names = model.exog_names
        self._formula = model._data.formula

    @cached_property
    def design_info(self) -> Any:
        """It writes out each factor's coding, so it is made only if it is asked for."""
        if self._formula is None:
            raise AttributeError("A model that is made from arrays has no terms.")
        return self._formula.location.info()

    model_spec = property(lambda self: self.design_info)  # statsmodels 0.15's name for it

    def __repr__(self) -> str:
        return f"<Names of the model of {self.ynames}: {listing(self.xnames)}>"
