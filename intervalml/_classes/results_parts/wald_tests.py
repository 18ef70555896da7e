"""statsmodels' Wald tests, made right for runaway terms and for columns in any units."""

from __future__ import annotations

from typing import Any

import numpy as np
import patsy
from statsmodels.stats.contrast import ContrastResults, MultiCompResult

from ..._errors import check_choice
from ..._inference import penalised
from ..._public import public
from .standard import StatsmodelsResults

_MOST_ROWS = 60  # as pandas prints by default


class PairwiseTests(MultiCompResult):
    """statsmodels' result, which prints as its table."""

    def __init__(self, tests: MultiCompResult) -> None:
        self.__dict__.update(vars(tests))

    def __repr__(self) -> str:
        return self.result_frame.to_string(max_rows=_MOST_ROWS)


class WaldResults(StatsmodelsResults):
    def _for_tests(self) -> StatsmodelsResults:
        """statsmodels' tests read the whole covariance, but only to see that there is one."""
        twin = self._with_arrays()
        twin.normalized_cov_params = NotImplemented
        return twin

    def _constraint(self, r_matrix: Any) -> Any:
        return patsy.DesignInfo(self.model.exog_names).linear_constraint(r_matrix)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Wald tests of linear hypotheses, one by one.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, such as ``"x = 0, z = 1"``, or a matrix with a row for each.
        cov_p, use_t
            As in statsmodels: another covariance, and Student's t in place of the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It has ``effect``, ``sd``, ``pvalue``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> print(res.t_test("Intercept = 4").pvalue.round(2))
        0.4
        """
        constraint = self._constraint(r_matrix)
        hypothesis = constraint.coefs, constraint.constants
        test = super(StatsmodelsResults, self._for_tests()).t_test(
            hypothesis, cov_p=cov_p, use_t=use_t
        )
        drifts = self._fit.runaway.drifts(constraint.coefs @ self._fit.basis.matrix)
        test.effect = test.effect + drifts.reshape(np.shape(test.effect))
        return test

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """A joint Wald test. The arguments are statsmodels', and ``r_matrix`` is as in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            It has ``statistic`` and ``pvalue``, which are NaN if a term runs to infinity.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> print(f"{res.wald_test([[0, 1, 0], [0, 0, 1]]).statistic:.1f}")
        39.0
        """
        constraint = self._constraint(r_matrix)
        errors = np.sqrt(np.diag(self.cov_params(constraint.coefs, cov_p=cov_p)))[:, None]
        if np.isnan(errors).any():
            return ContrastResults(
                chi2=np.nan,
                statistic=np.nan,
                df_denom=len(errors),
                distribution="chi2",
                distargs=(len(errors),),
            )
        # In standard errors, so that the test's rank does not depend on the columns' units.
        units = np.where(errors > 0, errors, 1) if invcov is None else 1
        hypothesis = constraint.coefs / units, constraint.constants / units
        return super(StatsmodelsResults, self._for_tests()).wald_test(
            hypothesis, cov_p, invcov, use_f, df_constraints, scalar is not False
        )

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """Wald's statistic over its degrees of freedom, against the F distribution.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> print(f"{res.f_test([0, 1, 0]).statistic:.1f}")
        11.4
        """
        return super().f_test(r_matrix, cov_p, invcov)

    @public
    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool | None = True,
    ) -> Any:
        """A Wald test of each term, with all of a factor's levels together.

        Each term is tested with all the others in the model, whereas `anova` adds them in turn.
        A penalised term has the test that the summary gives it.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints, combine_terms, scalar
            As in statsmodels.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has ``statistic``, ``pvalue`` and ``df_constraint`` for each term.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.wald_test_terms().table["statistic"].astype(float).round(1).tolist()
        [831.6, 11.4]
        """
        found = super().wald_test_terms(skip_single, extra_constraints, combine_terms, scalar)
        table = found.table
        for name, test in zip(self._data.penalised, penalised.tests(self._fit), strict=True):
            if name in table.index:
                table["df_constraint"] = table["df_constraint"].astype(float)
                table.loc[name, table.columns[:3]] = test.statistic, test.pvalue, test.df
        return found

    @public
    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Wald tests between all pairs of a factor's levels.

        Parameters
        ----------
        term_name : str
            The factor, as the formula spells it. A model that was made from arrays has none.
        method : str or list of str
            statsmodels' correction for multiple tests. The default is that of Holm and Šidák.
        alpha : float
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has a row for each pair.

        Examples
        --------
        >>> import intervalml as iml
        >>> res = iml.survreg("Interval(lower, upper) ~ treatment", iml.datasets.load("cosmesis"))
        >>> res.t_test_pairwise("treatment").result_frame["coef"].round(3).tolist()
        [-0.566]
        """
        if self._data.formula is None:
            raise ValueError("Pairwise tests need a model made by from_formula.")
        check_choice("term", term_name, self.model.data.design_info.term_names)
        return PairwiseTests(super().t_test_pairwise(term_name, method, alpha, factor_labels))
