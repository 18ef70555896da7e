"""The results class."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import check_choice
from .._inference import nested, proportionality
from .._inference.fit import Fit
from .._inference.limits import bootstrap
from .._inference.limits.request import Request
from .._inference.limits.sandwich import count_clusters
from .._inference.simulation.data_sets import data_sets
from .._input.tables.sizes import check_reps
from .._keywords import ReportOptions, Unpack
from .._public import public
from .._report.questions import Questions
from .._report.text.summary import Summary
from .._reporting.overview import summary_of
from .._saving import states
from .inspection import inspectable
from .results_parts.checks import CheckingResults
from .results_parts.effect_plot import PlottingEffectResults
from .results_parts.forecasts import ForecastingResults
from .results_parts.groups import GroupedResults
from .results_parts.predictions import PredictingResults
from .results_parts.profiles import ProfilingResults
from .results_parts.questions import QuestioningResults
from .results_parts.scores import ScoringResults
from .results_parts.wald_tests import WaldResults
from .view import view_of


@inspectable
class IntervalResults(
    QuestioningResults,
    PredictingResults,
    ForecastingResults,
    PlottingEffectResults,
    ScoringResults,
    GroupedResults,
    CheckingResults,
    ProfilingResults,
    WaldResults,
):
    """A fitted model. It follows statsmodels' protocol for results.

    Get one from `survreg`, or from a model's ``fit``. Begin with `summary`, and with `quantile`,
    which describes the keywords that all estimates share.

    Attributes
    ----------
    nobs : int or float
        The number of observations: the sum of the counts, or the number of studies.
    converged : bool
        Whether the search reached a maximum. If it did not, the fit has warned.
    model : IntervalRegression
        The model that was fitted.
    cov_type : str
        ``"nonrobust"``, or ``"HC0"`` or ``"cluster"`` for sandwich errors.
    df_model, df_resid : int or float
        The number of coefficients but the intercept, and ``nobs`` less the number of parameters.
        With a penalty, both count effective degrees of freedom.

    Examples
    --------
    >>> import intervalml as iml
    >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
    >>> round(res.llf, 3), round(res.scale, 3)
    (-149.757, 0.596)
    """

    @public
    def summary(
        self, style: str = "survreg", ci: str | None = None, alpha: float = 0.05
    ) -> Summary:
        """The table of estimates.

        Parameters
        ----------
        style : {"survreg", "statsmodels"}
            The layout.
        ci : str, optional
            A method of `conf_int`, such as ``"profile"``, whose limits join the table.
        alpha : float
            One less the confidence level of those limits.

        Returns
        -------
        Summary
            A statsmodels summary. It has ``as_text``, ``as_html``, ``as_latex``, ``as_markdown``,
            ``as_csv`` and ``as_frame``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ 1", iml.datasets.load("cosmesis"))
        >>> res.summary().as_frame()[["Value", "Std. Error"]].round(3)
                    Value  Std. Error
        Intercept   3.603       0.086
        Log(scale) -0.442       0.118
        """
        check_choice("style", style, ["survreg", "statsmodels"])
        ci = ci or ("wald" if style == "statsmodels" else None)
        return summary_of(view_of(self), style, None if ci is None else Request(alpha, method=ci))

    def _repr_html_(self) -> str:
        """A notebook shows a fit as its table."""
        return self.summary().as_html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.summary().as_text())

    @public
    def anova(self) -> pd.DataFrame:
        """Likelihood-ratio tests of the terms, added in turn on the same rows.

        Returns
        -------
        DataFrame
            ``df``, ``deviance``, ``llf`` and ``pvalue``, starting from the null model.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.anova().round(4)
                    df  deviance       llf  pvalue
        NULL       NaN       NaN -155.8175     NaN
        treatment  1.0   12.1211 -149.7570  0.0005
        """
        self._combined.need_no_penalty("anova()", nested.WITH_A_PENALTY)
        self._combined.need_likelihood_ratio()
        return nested.anova(self._analysis)

    @public
    def compare_lr_test(self, restricted: IntervalResults) -> tuple[float, float, int]:
        """Test a special case of this model, fitted to the same rows.

        If it has fewer random effects, no cured share or no threshold, the p-value allows for the
        boundary at 0. It may lack only one of those.

        Returns
        -------
        statistic, pvalue : float
            Twice the log-likelihood that this model gains, and its p-value.
        df : int
            The number of parameters that it adds.

        Examples
        --------
        >>> import intervalml as iml
        >>> call = "Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis")
        >>> test = iml.survreg(*call).compare_lr_test(iml.survreg(*call, dist="exponential"))
        >>> [round(value, 4) for value in test]
        [15.7457, 0.0001, 1]
        """
        for each in self._combined, restricted._combined:
            each.need_no_penalty("The likelihood-ratio test", nested.WITH_A_PENALTY)
            each.need_likelihood_ratio()
        if self._fit.model.is_parametric != restricted._fit.model.is_parametric:
            raise ValueError(nested.NOT_COMPARABLE)
        if not self._fit.model.includes(restricted._fit.model):
            raise ValueError(nested.NOT_NESTED)
        df = self.df_modelwc - restricted.df_modelwc
        if df <= 0:
            raise ValueError("The restricted model must have fewer parameters than this one.")
        fitted, smaller = view_of(self), view_of(restricted)
        nested.check_rows(
            fitted.baseline.with_implied_columns(self._data.observations.rows),
            smaller.baseline.with_implied_columns(restricted._data.observations.rows),
            restricted._fit.model.has_log_scale,
        )
        statistic = max(2 * (self.llf - restricted.llf), 0.0)
        n_boundaries = sum(part.is_at_boundary_in(fitted, smaller) for part in fitted.parts)
        if n_boundaries > 1:
            raise ValueError(
                "The restricted model lacks two of random effects, a cured share and a threshold, "
                "and the test allows for only one boundary. Test them one at a time."
            )
        if n_boundaries:
            return statistic, nested.boundary_pvalue(statistic, df), df
        return statistic, float(nested.chi2_pvalue(statistic, df)), df

    @public
    def test_proportional(self) -> pd.DataFrame:
        """Test that each term's ratio is constant, by adding the term to the log of the scale.

        Under the Weibull and ``link="hazard"`` this tests proportional hazards. Otherwise it tests
        proportional odds, or a constant time ratio or difference. A semiparametric fit is tested
        through the spline of its link. See :doc:`/guides/checking`.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` for each term. The statistic is the likelihood
            ratio, or with sandwich errors Wald's. A term that the scale has already gets NaN, and
            so does a penalised one.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.test_proportional().round(3)
                   statistic  df  pvalue
        treatment      7.111   1   0.008
        """
        terms = proportionality.terms_of(self._data)
        if not terms:
            raise ValueError("This model has no covariates, so it has no ratio to test.")
        tested = self.model._baseline.with_a_scale(view_of(self))
        found = proportionality.tests(tested.analysis, terms)
        return proportionality.table(found, self.cov_type != "nonrobust")

    @public
    def report(
        self,
        path: Any,
        *,
        quantiles: Any = (),
        cdf: Any = (),
        exog: Any = None,
        title: str | None = None,
        lives: bool | None = None,
        **options: Unpack[ReportOptions],
    ) -> None:
        """Write one self-contained HTML page: the data, answers, effects and checks.

        See :doc:`/guides/report`.

        Parameters
        ----------
        path : str, path or open file
            An earlier file is replaced only once the page is whole.
        quantiles, cdf : array_like, optional
            The ``p`` of quantiles, and the ``t`` of F(t), to estimate.
        exog : optional
            The rows of covariates for those.
        title : str, optional
            The page's heading. The default names the model.
        lives : bool, optional
            Whether the page speaks of failures, units that are still working and B10 life. The
            default is worked out from the data, and the page says if it takes them for lives.
        **options
            As for `quantile`. They apply to the page's other limits too. Unless ``method`` is
            given, a small sample gets ``"adjusted"`` limits. Also more questions, such as
            ``forecast=`` and ``versus=``: see :ref:`asking`.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.report(pathlib.Path(folder, "memo.html"), quantiles=[0.1, 0.5])
        """
        arguments = {"quantiles": quantiles, "cdf": cdf, "exog": exog, **options}
        from .._reporting.page import write_report  # deferred: few fits write a page

        questions, given = Questions.of(**arguments), {**arguments, "title": title, "lives": lives}
        write_report(view_of(self), path, questions, arguments=given, title=title, lives=lives)

    @public
    def bootstrap(
        self,
        nrep: int = 1000,
        method: str | None = None,
        disp: bool = False,
        store: bool = True,
        *,
        rng: Any = None,
        executor: Any = None,
    ) -> tuple[Any, Any, Any]:
        """Refit under fractional random weights, by cluster where there are clusters.

        Parameters
        ----------
        nrep : int
        method, disp
            statsmodels' arguments, which have no effect here.
        store : bool
            Keep the estimates as ``bootstrap_results``.
        rng : int or numpy.random.Generator, optional
            The default is a fixed seed.
        executor : concurrent.futures.Executor, optional

        Returns
        -------
        mean, std, estimates : ndarray
            As in statsmodels. ``estimates`` has a row for each resample. A term that runs to
            infinity is NaN.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Surv(weeks, relapsed) ~ 1", iml.datasets.load("leukemia"))
        >>> res.bootstrap()[1].round(1)
        array([0.3, 0.1])
        """
        self._combined.need_no_penalty("The bootstrap", "Use bse and conf_int().")
        fit, reps = self._fit, check_reps("nrep", nrep, 2)
        found = fit.basis.to_params(bootstrap.resample(self._combined, reps, rng, executor)[0])
        sds = np.isin(self.model.exog_names, self.model._traits.sds)  # whose signs are arbitrary
        found[:, sds] = np.abs(found[:, sds])
        found[:, fit.undetermined(fit.basis.matrix)] = np.nan
        if store:
            self.bootstrap_results = found
        return found.mean(axis=0), found.std(axis=0), found

    @public
    def simulate(self, size: int | None = None, *, scheme: Any = None, rng: Any = None) -> Any:
        """Draw data sets from the fit, each observed as the real one was.

        Parameters
        ----------
        size : int, optional
            Give a list of so many data sets, instead of one.
        scheme : dict, optional
            How to observe them: see :doc:`/reference/schemes`. The default is worked out from
            the data.
        rng : int or numpy.random.Generator, optional
            The default gives new draws each time.

        Returns
        -------
        DataFrame or list of DataFrame
            ``lower`` and ``upper``, labelled by the real rows whose covariates they have. A fit
            with counts adds ``count``. A fit of ranges gives each study's statistics instead.

        Examples
        --------
        >>> import intervalml as iml
        >>> data = iml.datasets.load("alpha")
        >>> res = iml.survreg("Interval(lower, upper) ~ 1", data, "exponential", weights="n200")
        >>> drawn = res.simulate(rng=1)
        >>> int(drawn["count"].sum()), drawn.attrs["scheme"]
        (200, 'a common grid')
        """
        reps = 1 if size is None else check_reps("size", size, 1)
        found = data_sets(self._fit, self._data.observations, reps, scheme, rng)
        return found[0] if size is None else found


@states.opens("model")
def _restored(model: Any, results: states.Results | None) -> Any:
    if results is None:
        return model
    assert model._basis is not None
    fit = Fit(
        model._core_model, model._basis, results.solution, results.sandwich, results.baselines
    )
    data, n_clusters = model._data, results.n_clusters
    if results.sandwich is not None and data.shards is not None:
        n_clusters = count_clusters(data.shards)
    res = model._results_class(model, data, fit, results.cov_type, results.warnings, n_clusters)
    if results.llnull is not None:
        res.llnull = results.llnull
    if results.llfs_without:
        res._llf_without = dict(zip(res._tested_blocks, results.llfs_without, strict=True))
    return res
