"""The model class: how one is made, and how it is fitted."""

from __future__ import annotations

import inspect
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import patsy

from .._core.arrays import Array
from .._core.compact.base import check_size
from .._core.laws.family import Family
from .._core.laws.from_scipy import FromScipy
from .._core.laws.standard import Law, Normal
from .._core.outcomes import NoMaximum
from .._core.search import by_scipy
from .._core.search.newton import MAXITER
from .._core.search.weights import solve_all
from .._errors import NoMaximumError, check_choice, warn
from .._inference import no_failures
from .._inference.fit import Fit
from .._inference.limits.sandwich import sandwich
from .._inference.runaway import undetermined
from .._input.from_arrays import read_arrays, read_ranges, read_ranks
from .._input.from_formula import read_formula
from .._input.model_data import ModelData
from .._input.observations.checked import Support
from .._input.observations.options import Options
from .._keywords import FormulaOptions, RangeOptions, RankOptions, Unpack
from .._parts import parts_of
from .._parts.protocol import Part
from .._parts.threshold import read as read_threshold
from .._public import CALLER, public
from .._report.text import failures
from . import covariance_type
from .model_statsmodels import StatsmodelsModel
from .results import IntervalResults

# The options that only some families take.
ONLY_FOR = {
    "df": 'dist="t" or "spline"',
    "link": 'dist="spline" or "semiparametric"',
    "knots": 'dist="spline"',
}


class IntervalRegression(StatsmodelsModel):
    """Regression for values known as intervals: ``g(Y) = x'beta + offset + scale * Z``.

    Use a subclass such as `WeibullModel`. To add a family, subclass this and set ``law``.

    Parameters
    ----------
    endog : array_like
        n values, or n x 2 bounds ``(lower, upper]``. NaN or infinity is an open end, and equal
        bounds are an exact value.
    exog : array_like, optional
        The design, to which no constant is added. The default is an intercept alone.
    weights : array_like, optional
        Counts. Results equal those of the rows repeated so many times.
    sampling_weights : array_like, optional
        Inverse probabilities of selection. Standard errors are then sandwich errors.
    sampling_strata : array_like, optional
        The strata of a survey's design. See :doc:`/guides/surveys`.
    offset : array_like, optional
        Added to the location, on the scale of ``g(Y)``.
    truncation : tuple, optional
        ``(lower, upper)``: a row could be seen only between these. Either may be None.
    scale : float, optional
        Fix the scale instead of estimating it.
    threshold : bool or float, optional
        For a positive family: True estimates a threshold below which no value can lie, and a
        number fixes it. See :doc:`/guides/life`.
    exog_scale : array_like, optional
        A design for the log of the scale.
    groups : array_like, optional
        Labels of the rows that share a random intercept. See :doc:`/guides/groups`.
    cure : bool
        A share of the population never fails. See :doc:`/guides/cure`.
    missing : {"raise", "drop"}
        What to do about a row with a missing value. An open end is not a missing value.

    Attributes
    ----------
    law : scipy.stats.rv_continuous
        In a subclass of your own: the standard law of ``Z``, on the whole line.
    positive : bool
        Whether ``g`` is the logarithm.

    Examples
    --------
    >>> import intervalml as iml
    >>> from scipy import stats
    >>> class SechModel(iml.IntervalRegression):
    ...     law = stats.hypsecant
    >>> SechModel([[1, 2], [2, 4], [4, 5], [3, 3]]).fit().params.round(2)
    array([ 3.  , -0.31])
    """

    law: Any = None
    positive: ClassVar[bool] = False
    _allows_zero: ClassVar[bool] = False
    _results_class: ClassVar[type[IntervalResults]] = IntervalResults

    # statsmodels' own constructor is not run: it would drop the rows that have an open end.
    @public
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        weights: Any = None,
        sampling_weights: Any = None,
        sampling_strata: Any = None,
        offset: Any = None,
        truncation: tuple[Any, Any] | None = None,
        scale: float | str | None = None,
        exog_scale: Any = None,
        groups: Any = None,
        cure: bool | None = None,
        threshold: bool | float | None = None,
        missing: str = "raise",
    ) -> None:
        if self.law is None:
            raise TypeError("Use a subclass such as WeibullModel, or make one that sets law.")
        if not isinstance(endog, ModelData):
            options = Options(
                weights,
                sampling_weights,
                offset,
                truncation,
                exog_scale,
                missing,
                groups=groups,
                cure=cure,
                sampling_strata=sampling_strata,
            )
            endog = read_arrays(endog, exog, options, self._support())
        law = self.law if isinstance(self.law, Law) else FromScipy(self.law)
        self._family = Family(law, self.positive, self._read_scale(scale, endog))
        self._threshold = read_threshold(threshold)
        self._data, self._parts = self._assembled(endog)
        self._basis = None

    def _assembled(self, data: ModelData) -> tuple[ModelData, tuple[Part, ...]]:
        """The data as this kind of model uses them, and its parts."""
        return data, parts_of(self._family, data, self._threshold)

    @classmethod
    def _support(cls) -> Support:
        return Support(cls.positive, cls._allows_zero)

    @classmethod
    @public
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        scale_formula: str | None = None,
        eval_env: int | patsy.EvalEnvironment = 0,
        **options: Unpack[FormulaOptions],
    ) -> IntervalRegression:
        """Make a model from a formula and a table.

        Parameters
        ----------
        formula : str
            Such as ``"Interval(lower, upper) ~ x"``. See :doc:`/reference/formulas`.
        data : DataFrame or dict
        subset : array_like or str, optional
            The rows to use: a mask, index labels, or a condition such as ``"site == 'A'"``.
        scale_formula : str, optional
            Such as ``"~ x"``: the log of the scale is linear in these terms.
        eval_env : int or patsy.EvalEnvironment
            Where names that are not columns are found. 0 is the caller's scope.
        **options
            As for `survreg`. Those with a value for each row may name a column.

        Returns
        -------
        IntervalRegression
            A model of this class, which `fit` fits.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("cosmesis")
        >>> iml.WeibullModel.from_formula("Interval(lower, upper) ~ treatment", data).nobs
        95
        """
        names = patsy.EvalEnvironment.capture(eval_env, CALLER).namespace
        by_row, others = Options.split(options)
        _check_settings(cls, others)
        found, settings = read_formula(
            formula, scale_formula, data, subset, by_row, cls._support(), names
        )
        return cls(found, **settings, **others)

    @classmethod
    @public
    def from_range(
        cls,
        minimum: Any = None,
        maximum: Any = None,
        n: Any = None,
        median: Any = None,
        q1: Any = None,
        q3: Any = None,
        likelihood: str | None = None,
        scale: float | str | None = None,
        step: Any = None,
        *,
        exog: Any = None,
        **options: Unpack[RangeOptions],
    ) -> IntervalRegression:
        """Make a model from published summaries. See :doc:`/examples/ranges`.

        Parameters
        ----------
        minimum, maximum, n, median, q1, q3 : float or array_like
            One entry for each study, with None or NaN where a statistic is not known.
        likelihood : {"mleos", "joint"}, optional
            The default is the first for a bare range, and the second otherwise.
        scale : float or "wan", optional
            Fix the scale, or for the normal and lognormal plug in Wan's estimate of it.
        step : float or array_like, optional
            What the statistics were rounded to.
        exog, **options
            Those of the class, with one row for each study. Truncation and a cured share are
            refused.

        Returns
        -------
        IntervalRegression
            A model of this class, which `fit` fits.

        Examples
        --------
        >>> import intervalml as iml
        >>> iml.LogNormalModel.from_range(12, 177, 19).fit().params.round(3)
        Intercept     3.831
        Log(scale)   -0.323
        dtype: float64
        """
        if n is None:
            raise TypeError("A range needs n, the number of values in each study.")
        by_row, others = Options.split(options, missing="raise")
        given = {"minimum": minimum, "q1": q1, "median": median, "q3": q3, "maximum": maximum}
        given.update(n=n, step=step, likelihood=likelihood)
        return cls(read_ranges(given, exog, by_row, cls._support()), scale=scale, **others)

    @classmethod
    @public
    def from_order_statistics(
        cls,
        ranks: Any,
        values: Any,
        n: Any,
        likelihood: str | None = None,
        step: Any = None,
        *,
        exog: Any = None,
        **options: Unpack[RankOptions],
    ) -> IntervalRegression:
        """Make a model from any known order statistics.

        Parameters
        ----------
        ranks, values : array_like
            For one study, or with a row for each. Ranks run from 1 to ``n``, and the p-quantile
            has rank ``1 + (n - 1) * p``.
        n, likelihood, step, exog, **options
            As for `from_range`.

        Returns
        -------
        IntervalRegression
            A model of this class, which `fit` fits.

        Examples
        --------
        >>> import intervalml as iml
        >>> model = iml.WeibullModel.from_order_statistics([2, 5, 9], [30, 71, 118], n=20)
        >>> model.fit().params.round(3)
        Intercept     5.093
        Log(scale)   -0.490
        dtype: float64
        """
        by_row, others = Options.split(options, missing="raise")
        return cls(
            read_ranks(ranks, values, n, likelihood, step, exog, by_row, cls._support()), **others
        )

    def _read_scale(self, scale: Any, data: ModelData) -> float | None:
        if isinstance(scale, str) and scale == "wan":
            if not (isinstance(self.law, Normal) and data.tally.studies):
                raise ValueError('scale="wan" is for ranges under the normal or the lognormal.')
            assert data.observations.studies is not None
            return data.observations.studies.wan_scale(
                self.positive, data.observations.rows.weights
            )
        if scale is None:
            return self._fixed_scale
        if not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
            raise ValueError(f"scale must be a positive number, or None to estimate it: {scale!r}.")
        if self._fixed_scale is not None and getattr(self.law, "shape_name", None):
            raise ValueError(
                "The gamma has a shape in place of a scale, so scale= does not apply. For a shape "
                "of 1, use the exponential."
            )
        if self._fixed_scale not in (None, scale):
            raise ValueError(f"{type(self).__name__} has its scale fixed at {self._fixed_scale:g}.")
        return float(scale)

    @public
    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        disp: bool = False,
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
    ) -> IntervalResults:
        """Find the maximum of the likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            A value for each of `exog_names`. The default is worked out from the data.
        method : str
            ``"newton"`` needs no help. One of statsmodels' ``"bfgs"``, ``"lbfgs"``, ``"cg"``,
            ``"ncg"``, ``"nm"`` or ``"powell"`` is run first, and Newton's method finishes.
        maxiter : int
            The most steps of the search.
        disp : bool
            Print how the search ended.
        cov_type : {"nonrobust", "HC0", "cluster"}
            The last two are survreg's ``robust=TRUE`` and ``cluster()``.
        cov_kwds : dict, optional
            ``{"groups": labels}`` for clusters. The labels may be a column's name.

        Returns
        -------
        IntervalResults

        Raises
        ------
        NoMaximumError
            If the data determine no estimate.

        Warns
        -----
        SeparationWarning
            If some terms run to infinity, or a life test of known shape has no failures.
        UserWarning
            If the clusters are too few for the sandwich covariance to have full rank.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.LogNormalModel([[0, 2], [2, 4], [4, 8], [3, 3]]).fit()
        >>> round(res.scale, 3)
        0.451
        """
        check_choice("method", method, ["newton", *by_scipy.METHODS])
        data, cov_type = covariance_type.choose(self._data, cov_type, cov_kwds or {})
        data.check_identifiers(lambda: self._family)
        self._check_design()
        likelihood, names = self._likelihood, self.exog_names
        if data.large_factors and (data.tally.clustered or data.tally.sampling_strata):
            check_size(len(data.names.exog) - 1, len(names))  # A cluster ties its levels together.
        start = None if start_params is None else self._theta(start_params, likelihood.basis)
        if method != "newton":
            with np.errstate(all="ignore"):
                start = likelihood.model.starts(likelihood)[0] if start is None else start
            start = by_scipy.search(likelihood, start, method, maxiter)
        plain = cov_type == "nonrobust"
        nothing_failed = no_failures.solution(likelihood.model, likelihood, data) if plain else None
        try:
            found = (likelihood, nothing_failed) if nothing_failed else None
            likelihood, solution = found or solve_all(likelihood, start, maxiter)
        except NoMaximum as error:
            raise self._no_maximum(error) from None
        baselines = likelihood.model.step_functions(likelihood, solution.theta)
        fit = Fit(likelihood.model, likelihood.basis, solution, baselines=baselines)
        legal = {name for part in self._parts for name in part.may_run_away}
        problems = failures.of_search(fit, names, legal, bool(nothing_failed))
        n_clusters = None
        if cov_type != "nonrobust":
            covariance, n_clusters, null_space = sandwich(fit, data.need_shards())
            fit = replace(fit, sandwich=covariance)
            if n_clusters and null_space.size:
                lacking = np.array(names)[undetermined(fit.basis.matrix, null_space)].tolist()
                n_strata = data.tally.sampling_strata
                message = failures.singular_sandwich(n_clusters, n_strata, names, lacking)
                problems.append((message, UserWarning))
        problems[:0] = [(each, UserWarning) for part in self._parts for each in part.cautions(fit)]
        for message, category in problems:
            warn(message, category)
        if disp:
            outcome = "Converged" if solution.converged else "Stopped"
            print(f"{outcome} after {solution.iterations} iterations at {fit.llf:.6f}.")
        messages = [*data.warnings, *(message for message, _ in problems)]
        return self._results_class(self, data, fit, cov_type, messages, n_clusters)

    def _check_design(self) -> None:
        """Refuse a design that this kind of model cannot use."""

    def _no_maximum(self, error: NoMaximum) -> NoMaximumError:
        can_fix = self._baseline.can_fix_scale
        fix = failures.FIX_THE_SCALE if can_fix else None
        of_parts = {key: why for part in self._parts for key, why in part.no_maximum(fix).items()}
        basis = self._likelihood.basis
        hints = [part.unsettled_spread for part in self._parts if part.unsettled_spread]
        names = self.exog_names
        return failures.no_maximum(error, self._data, basis, names, can_fix, of_parts, hints)

    def _completed(self, start: Any) -> Array:
        """Starting values, with our own for the parameters after the coefficients if need be."""
        start = np.ravel(start).astype(float)
        likelihood = self._likelihood
        if len(start) != likelihood.basis.n_coef:
            return start
        with np.errstate(all="ignore"):
            own = likelihood.basis.to_params(likelihood.model.starts(likelihood)[0])
        return np.r_[start, own[len(start) :]]


def _check_settings(cls: type, settings: dict[str, Any]) -> None:
    """Refuse a keyword that only other families take. A class of the user's own may take any."""
    for name in settings.keys() & ONLY_FOR:
        taken = inspect.signature(cls).parameters
        if name not in taken and all(x.kind is not x.VAR_KEYWORD for x in taken.values()):
            raise TypeError(f"{name}= goes with {ONLY_FOR[name]}, and not with {cls.__name__}.")
