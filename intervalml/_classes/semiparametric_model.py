"""The model whose baseline is a step function."""

from __future__ import annotations

from typing import Any

from .._core.laws import standard
from .._errors import check_choice
from .._input.model_data import ModelData
from .._keywords import ArrayOptions, Unpack
from .._parts import semiparametric, threshold
from .._parts.protocol import Part
from .._public import public
from .model import IntervalRegression
from .semiparametric_results import SemiparametricResults

_LAWS = {"hazard": standard.SmallestExtreme, "odds": standard.Logistic}


class SemiparametricModel(IntervalRegression):
    """Proportional hazards or odds with any baseline: a Cox model for interval-censored data.

    ``S(t) = exp(-exp(z))`` under the default link, where ``z = v(t) - x'beta``.

    ``v`` is a rising step function, and S(t) is ``1 / (1 + exp(z))`` under ``link="odds"``. Only
    the order of the bounds matters. ``params`` holds the coefficients alone, and a positive one
    means larger values. See :doc:`/guides/trials`.

    Parameters
    ----------
    endog, exog, **options
        Those of `IntervalRegression`, but for truncation, a scale, random effects and a cured
        share. The baseline holds the intercept, so a constant column is left out. In a formula,
        ``strata(g)`` gives each level a baseline of its own.
    link : {"hazard", "odds"}
        Proportional hazards or proportional odds.

    Attributes
    ----------
    link : str
        The link that was given.

    Examples
    --------
    >>> import intervalml as iml
    >>> data = iml.datasets.load("cosmesis")
    >>> res = iml.SemiparametricModel.from_formula("Interval(lower, upper) ~ treatment", data).fit()
    >>> res.hazard_ratios().iloc[0, :4].astype(float).round(1).tolist()
    [2.4, 0.7, 1.4, 4.3]
    """

    _name = "Semiparametric"
    _results_class = SemiparametricResults

    @public
    def __init__(
        self, endog: Any, exog: Any = None, *, link: str = "hazard", **options: Unpack[ArrayOptions]
    ) -> None:
        if link == "normal":
            raise semiparametric.refusal('link="normal"')
        check_choice("link", link, _LAWS)
        threshold.refuse(options.get("threshold"), "The semiparametric model")
        self.link, self.law = link, _LAWS[link]()
        super().__init__(endog, exog, **options)

    def _assembled(self, data: ModelData) -> tuple[ModelData, tuple[Part, ...]]:
        semiparametric.check_data(data, self._family.scale)
        data = semiparametric.without_intercept(data)
        self._steps = semiparametric.Semiparametric(self._family, data, self.link)
        return data, (self._steps,)

    @property
    def _title(self) -> str:
        return self._steps.title

    @property
    def _settings(self) -> dict[str, Any]:
        return {"scale": None, "link": self.link}
