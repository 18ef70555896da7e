"""What statsmodels expects of results, made right for weights, a scale and runaway terms."""

from __future__ import annotations

import copy
import pickle
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults

from ... import _writing
from ..._choices import LEVELS
from ..._core.arrays import Array
from ..._core.compact.algebra import variances
from ..._core.model import RowLikelihood
from ..._core.models.mixed.posterior import Modes
from ..._core.shards import InMemory
from ..._errors import check_choice
from ..._inference import nested
from ..._inference.analysis import Analysis, Combined
from ..._inference.fit import Fit
from ..._inference.limits.sandwich import meat
from ..._input.model_data import ModelData
from ..._parts import mixed
from ..._progress import Task
from ..._public import public
from ..._saving import states
from ..model_statsmodels import StatsmodelsModel

_REMEMBERED = 16  # lists of parameters' names: enough for a loop over a few models
_TEXT = pd.Index([""]).dtype  # which pandas is slow to infer


@lru_cache(_REMEMBERED)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """pandas takes a twentieth of a small fit's time to make one."""
    return pd.Index(names, _TEXT)


class StatsmodelsResults(GenericLikelihoodModelResults):
    use_t = False

    # statsmodels' own constructor is not run: it counts rows and parameters in its own way.
    def __init__(
        self,
        model: StatsmodelsModel,
        data: ModelData,
        fit: Fit,
        cov_type: str,
        warnings: list[str],
        n_clusters: int | None = None,  # of the sandwich, if it has any and they are known
    ) -> None:
        self.model, self.cov_type = model, cov_type
        self._data, self._fit, self._warnings = data, fit, warnings
        self._n_clusters = n_clusters
        self.nobs = data.tally.nobs
        self.k_constant = int(fit.basis.has_constant or not fit.model.is_parametric)
        n_others = len(fit.solution.theta) - fit.basis.n_coef + int(fit.basis.has_constant)
        self.df_model = fit.df - n_others
        self.df_resid = self.nobs - self.df_modelwc
        self.converged = fit.solution.converged
        self.mle_retvals = {"converged": self.converged, "iterations": fit.solution.iterations}
        self.mle_settings = {"optimizer": "newton"}
        self.cov_kwds: dict[str, Any] = {}

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<{self.model._label} fit: {self.model._outline}, llf = {self.llf:.3f}{state}>"

    @property
    def _analysis(self) -> Analysis:
        return Analysis(self._fit, self._data, self._likelihood, self.model._label)

    def _likelihood(self) -> RowLikelihood:
        """That of the model, but with the weights that the fit gave any penalties."""
        own = self.model._likelihood
        if self._fit.basis.penalties is None:
            return own
        # It is kept with the model's rows, so that it goes when they do.
        if own.memo.get("fitted", (None,))[0] is not self._fit.basis:
            own.memo["fitted"] = self._fit.basis, self.model._likelihood_in(self._fit.basis)
        return own.memo["fitted"][1]

    @property
    def _combined(self) -> Combined:
        return Combined([self._analysis])

    def _fit_at(self, level: str | None, susceptible: bool | None = None) -> Fit:
        """For the distributions of the population or a typical group, or of their susceptible."""
        check_choice("level", level or "population", LEVELS)
        if level == "group":
            mixed.need_grouping(self._data)
            raise ValueError(
                'level="group" needs rows that name groups. Here use "population" or "typical".'
            )
        fit = self._fit.without("effects") if level == "typical" else self._fit
        return fit.without("cure") if susceptible else fit

    @cached_property
    def _modes(self) -> Modes:
        fit, rows = self._fit, self._data.observations.rows
        with np.errstate(all="ignore"), Task("Working"):
            return fit.part("effects").modes(fit.likelihood_of(rows), fit.solution.theta)

    @property
    def _tested_blocks(self) -> list[str]:
        return [part.block for part in self.model._parts if part.is_tested]

    @cached_property
    def _llf_without(self) -> dict[str, float]:
        """By block: the log-likelihood of the model that lacks that one part."""
        return {x: nested.loglike_without(self._analysis, x) for x in self._tested_blocks}

    def _label(self, values: Array, columns: Any = None) -> Any:
        if not self._data.names.labelled:
            return values
        if values.ndim == 1:
            return pd.Series(values, self._index)
        return pd.DataFrame(values, self._index, self._index if columns is None else columns)

    @cached_property
    def _index(self) -> pd.Index:
        return _index_of(tuple(self.model.exog_names)).view()  # which has a name of its own

    @property
    def endog(self) -> Array | None:
        """The n x 2 bounds."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The design of the location."""
        return self.model.exog

    @cached_property
    def params(self) -> Any:
        """The coefficients, and then those of any spline, scale, shape, effects and cured share.

        They are finite even where a term runs away. `summary` gives such a term's limit.
        """
        return self._label(self._fit.params)

    @property
    def scale(self) -> Any:
        """survreg's scale: a number, one for each stratum, or with covariates one for each row.

        The gamma's is 1, as it has a shape instead. A spline has none, and gives NaN. With strata
        or scale covariates, a spline's scale is 1 in the first stratum, or where the covariates
        are 0.
        """
        return self.model._baseline.scale(self._fit, self._data)

    def _errors(self, covariance: Array) -> Array:
        fit = self._fit
        matrix = fit.jacobian
        errors = np.sqrt(np.maximum(variances(matrix, covariance), 0))
        errors[fit.undetermined(matrix)] = np.inf
        if fit.has("threshold") and fit.on_boundary[fit.span("threshold")].any():
            errors[fit.span("threshold")] = np.nan  # The likelihood has a slope there.
        return errors

    # These three are plain arrays, as the summary needs no labels, and labels are slow to make.
    @cached_property
    def _bse(self) -> Array:
        return self._errors(self._fit.covariance)

    @cached_property
    def _tvalues(self) -> Array:
        errors = self._bse
        usable = np.isfinite(errors) & (errors > 0)
        usable[self._fit.span("effects")] = False  # 0 is the end of an sd's range
        usable[self._fit.span("threshold")] = False
        return self._fit.params / np.where(usable, errors, np.nan)

    @property
    def _pvalues(self) -> Array:
        return 2 * special.ndtr(-np.abs(self._tvalues))

    def _wald_columns(self) -> dict[str, Array]:
        errors = {"Std. Error": self._bse}
        if self.cov_type != "nonrobust":
            naive = self._errors(self._fit.solution.covariance)
            errors = {"Std. Err": self._bse, "(Naive SE)": naive}
        return {**errors, "z": self._tvalues, "p": self._pvalues}

    @cached_property
    def bse(self) -> Any:
        """Standard errors. That of a term which runs to infinity is infinite."""
        return self._label(self._bse.copy())

    @property
    def tvalues(self) -> Any:
        """Wald statistics, NaN for a term that runs to infinity and for random effects."""
        return self._label(self._tvalues.copy())

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values of the Wald statistics."""
        return self._label(self._pvalues)

    @cached_property
    def normalized_cov_params(self) -> Any:
        """The inverse of the observed information."""
        return self._label(self._fit.params_covariance(self._fit.solution.covariance))

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the parameters, or of ``r_matrix @ params``, as in statsmodels.

        Returns
        -------
        DataFrame, ndarray or float
            With no arguments, parameters by parameters.
        """
        fit, factor = self._fit, 1.0 if scale is None else scale
        if r_matrix is not None and all(each is None for each in (cov_p, column, other)):
            gradients = np.atleast_2d(r_matrix) @ fit.jacobian
            gradients[fit.undetermined(gradients)] = np.nan
            found = gradients @ fit.covariance @ gradients.T * factor
            return found if np.ndim(r_matrix) == 2 else found[0, 0]
        if cov_p is None:
            cov_p = fit.params_covariance(fit.covariance) * factor
        found = super().cov_params(r_matrix, column, None, np.asarray(cov_p), other)
        return self._label(found) if r_matrix is None and column is None else found

    def _with_arrays(self) -> StatsmodelsResults:
        """A twin whose ``params`` is an array, as statsmodels' tests assume."""
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self), params=self._fit.params)
        twin.__dict__.pop("normalized_cov_params", None)  # It may have labels.
        return twin

    @property
    def _results(self) -> StatsmodelsResults:
        """What statsmodels' own results wrap, and its MICE asks for."""
        twin = self._with_arrays()
        twin._data = replace(self._data, names=replace(self._data.names, labelled=False))
        return twin

    @property
    def llf(self) -> float:
        """The log-likelihood, equal to survreg's. It leaves any penalty out."""
        return self._fit.llf

    @property
    def df_modelwc(self) -> Any:
        """The number of parameters. With a penalty it is the effective number, a float."""
        return self._fit.df

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each penalised term. See :doc:`/guides/smooth`.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = {"x": range(8), "y": [1, 3, 4, 6, 5, 6, 4, 4]}
        >>> iml.survreg("y ~ pspline(x, df=2)", data, "normal").edf.round(2).tolist()
        [2.0]
        """
        return pd.Series(self._fit.edf, pd.Index(list(self._data.penalised), _TEXT), name="edf")

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood with an intercept alone, and the same offset and scale model."""
        if self.df_model == 0 and self.k_constant:
            return self.llf
        return nested.highest(self._analysis, nested.Submodel(None, None))

    @property
    def llr(self) -> float:
        """Twice the log-likelihood gained over the null model."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of ``llr``. As in survreg, it takes the rows as independent.

        It is NaN with sampling weights or a penalty, or if the null model is not a special case of
        this one.
        """
        data = self._data
        valid = self.df_model and self.k_constant and not (data.tally.sampled or data.penalised)
        return float(nested.chi2_pvalue(self.llr, self.df_model)) if valid else np.nan

    @property
    def aic(self) -> float:
        """Akaike's criterion, NaN with sampling weights."""
        return np.nan if self._data.tally.sampled else 2 * (self.df_modelwc - self.llf)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, NaN with sampling weights."""
        return self.aic + self.df_modelwc * (float(np.log(self.nobs)) - 2)

    @property
    def hessv(self) -> Array:
        """The Hessian at the estimate."""
        return self.model.hessian(self._fit.params)

    @property
    def score_obsv(self) -> Array:
        """Each row's score, times its weight."""
        return self.model.score_obs(self._fit.params)

    def _meat(self) -> Array:
        return meat(self._fit, self._data.need_shards())

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the observations' scores."""
        if self._data.tally.sampled or self._data.penalised or self._fit.solution.free.size:
            raise ValueError(
                "This is no covariance with sampling weights, a penalty or a runaway term."
            )
        return self._fit.params_covariance(np.linalg.inv(self._meat()))

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance of independent observations."""
        bread = self._fit.solution.covariance
        return self._fit.params_covariance(bread @ self._meat() @ bread)

    @property
    def bsejac(self) -> Array:
        """Standard errors from ``covjac``."""
        return np.sqrt(np.diag(self.covjac))

    @property
    def bsejhj(self) -> Array:
        """Standard errors from ``covjhj``."""
        bread = self._fit.solution.covariance
        return self._errors(bread @ self._meat() @ bread)

    def get_nlfun(self, fun: Any) -> Any:
        """Not available: use ``estimate``."""
        raise NotImplementedError("Use estimate(func) for a function of the parameters.")

    def initialize(self, model: Any, params: Any, **options: Any) -> None:
        """Not available: results come only from ``fit``."""
        raise NotImplementedError("Results cannot be given other parameters. Fit the model again.")

    @public
    def remove_data(self) -> None:
        """Drop the rows from this fit. Predictions, Wald inference and the summary still work."""
        # These need the rows, so they are worked out now and kept.
        self.llnull = self.llnull
        self._llf_without = self._llf_without
        self._data = replace(self._data, shards=None)
        self.model = self.model._with(self._data, self._fit.basis)

    @public
    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the fit as a pickle, for ``load`` to open. See :doc:`/reference/saving`.

        If this fails, the fit and any earlier file stay as they were.

        Parameters
        ----------
        fname : str, path or open binary file
        remove_data : bool
            Leave the rows out of the file and then, as statsmodels does, out of this fit too. To
            keep them here, save ``copy.copy(res)``.

        Examples
        --------
        >>> import io
        >>> import intervalml as iml
        >>> file = io.BytesIO()
        >>> iml.NormalModel([1, 2, 6]).fit().save(file)
        >>> iml.IntervalResults.load(io.BytesIO(file.getvalue())).nobs
        3
        """
        _writing.check_destination(fname)
        saved = copy.copy(self) if remove_data else self
        if remove_data:
            saved.remove_data()
        _writing.write(fname, pickle.dumps(saved, pickle.HIGHEST_PROTOCOL))
        self.__dict__.update(vars(saved))

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open a fit that this or any earlier release saved. Open only files that you trust.

        Parameters
        ----------
        fname : str, path or open binary file

        Returns
        -------
        IntervalResults

        Examples
        --------
        >>> import io
        >>> import intervalml as iml
        >>> file = io.BytesIO()
        >>> iml.NormalModel([1, 2, 6]).fit().save(file)
        >>> iml.IntervalResults.load(io.BytesIO(file.getvalue()))
        <Gaussian fit: y, n = 3, llf = -6.567>
        """
        return super().load(fname)

    def __copy__(self) -> StatsmodelsResults:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def _live_state(self) -> dict[str, Any]:
        return self.__dict__

    def __deepcopy__(self, memo: dict[int, Any]) -> StatsmodelsResults:
        twin = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        # Rows that stay on other machines cannot give the null model later.
        in_memory = isinstance(self._data.shards, InMemory)
        llnull = vars(self).get("llnull") if in_memory else self.llnull
        fit, model = self._fit, self.model
        llfs = list(vars(self).get("_llf_without", {}).values())
        results = states.Results(
            fit.solution,
            fit.sandwich,
            self.cov_type,
            self._warnings,
            llnull,
            llfs,
            self._n_clusters,
            fit.baselines,
        )
        return states.reduce_model(type(model), model._settings, self._data, fit.basis, results)
