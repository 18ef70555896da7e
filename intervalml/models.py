"""One model class for each family. `survreg` is offered here too."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from ._classes.model import IntervalRegression
from ._classes.results import IntervalResults as IntervalResults
from ._classes.semiparametric_model import SemiparametricModel
from ._classes.spline_model import SplineModel
from ._classes.survreg import model_class as model_class
from ._classes.survreg import survreg as survreg
from ._core.laws import gamma, standard
from ._core.models.location_scale.predictors import Textbook
from ._keywords import ArrayOptions, Unpack
from ._public import public
from ._registry import FAMILIES

_ETA_AND_SHAPE = {"eta": Textbook(location=1), "shape": Textbook(log_scale=-1)}


class NormalModel(IntervalRegression):
    """Normal values. With censoring this is interval regression, or the Tobit model.

    ``S(t) = 1 - Phi(z)``, where ``z = (t - location) / scale``.

    ``Phi`` is the standard normal cdf. It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.NormalModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([3.13, 0.33])
    """

    law = standard.Normal()
    _name = "Gaussian"


class LogisticModel(IntervalRegression):
    """Logistic values: like the normal, with heavier tails.

    ``S(t) = 1 / (1 + exp(z))``, where ``z = (t - location) / scale``.

    It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.LogisticModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([ 3.07, -0.18])
    """

    law = standard.Logistic()
    _name = "Logistic"


class LaplaceModel(IntervalRegression):
    """Laplace values. With exact rows this is median regression.

    ``S(t) = exp(-z) / 2`` for ``z >= 0``, where ``z = (t - location) / scale``.

    Below that it is ``1 - exp(z) / 2``. It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.LaplaceModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([3. , 0.1])
    """

    law = standard.Laplace()
    _name = "Laplace"


class ExtremeValueModel(IntervalRegression):
    """The extreme-value distribution of minima, skewed to the left.

    ``S(t) = exp(-exp(z))``, where ``z = (t - location) / scale``.

    It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.ExtremeValueModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([3.71, 0.21])
    """

    law = standard.SmallestExtreme()
    _name = "Extreme value"


class GumbelModel(IntervalRegression):
    """The extreme-value distribution of maxima, skewed to the right.

    ``S(t) = 1 - exp(-exp(-z))``, where ``z = (t - location) / scale``.

    It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.GumbelModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([2.49, 0.18])
    """

    law = standard.LargestExtreme()
    _name = "Gumbel"


class LogNormalModel(IntervalRegression):
    """The lognormal accelerated failure time (AFT) model: the logarithm is normal.

    ``S(t) = 1 - Phi(z)``, where ``z = (log(t) - location) / scale``.

    ``Phi`` is the standard normal cdf. It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.LogNormalModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([ 1.05, -0.71])
    """

    law = standard.Normal()
    positive = True
    _name = "Log Normal"


class LogLogisticModel(IntervalRegression):
    """The log-logistic accelerated failure time (AFT) model, whose odds are proportional.

    ``S(t) = 1 / (1 + exp(z))``, where ``z = (log(t) - location) / scale``.

    It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.LogLogisticModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([ 1.07, -1.23])
    """

    law = standard.Logistic()
    positive = True
    _name = "Log logistic"


class LogLaplaceModel(IntervalRegression):
    """Positive values whose logarithm is Laplace.

    ``S(t) = exp(-z) / 2`` for ``z >= 0``, where ``z = (log(t) - location) / scale``.

    Below that it is ``1 - exp(z) / 2``. It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.LogLaplaceModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([ 1.1 , -0.95])
    """

    law = standard.Laplace()
    positive = True
    _name = "Log Laplace"


class WeibullModel(IntervalRegression):
    """The Weibull accelerated failure time (AFT) model, whose hazards are proportional.

    ``S(t) = exp(-(t / eta) ** shape)``, where ``eta = exp(location)`` and ``shape = 1 / scale``.

    ``eta`` is the characteristic life. It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.WeibullModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([ 1.28, -0.86])
    """

    law = standard.SmallestExtreme()
    positive = True
    _name = "Weibull"
    _textbook = _ETA_AND_SHAPE


class FrechetModel(IntervalRegression):
    """Fréchet (inverse Weibull) values.

    ``S(t) = 1 - exp(-(t / eta) ** -shape)``.

    Here ``eta = exp(location)`` and ``shape = 1 / scale``. It takes the arguments of
    `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.FrechetModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([ 0.82, -0.78])
    """

    law = standard.LargestExtreme()
    positive = True
    _name = "Frechet"
    _textbook = _ETA_AND_SHAPE


class ExponentialModel(IntervalRegression):
    """Exponential values, whose hazard is constant: the Weibull with its scale fixed at 1.

    ``S(t) = exp(-t / mean)``, where ``mean = exp(location)``.

    An exact 0 is allowed. It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.ExponentialModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([1.18])
    """

    law = standard.SmallestExtreme()
    positive = True
    _name = "Exponential"
    _fixed_scale = 1.0
    _allows_zero = True
    _textbook: ClassVar = {"mean": Textbook(location=1), "rate": Textbook(location=-1)}


class RayleighModel(IntervalRegression):
    """Rayleigh values: the Weibull with its scale fixed at 0.5.

    ``S(t) = exp(-(t / eta) ** 2)``, where ``eta = exp(location)``.

    It takes the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.RayleighModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([1.26])
    """

    law = standard.SmallestExtreme()
    positive = True
    _name = "Rayleigh"
    _fixed_scale = 0.5
    _textbook: ClassVar = {**_ETA_AND_SHAPE, "sigma": Textbook(location=1, constant=-np.log(2) / 2)}


class GammaModel(IntervalRegression):
    """Gamma values with mean ``exp(location)``. ``Log(shape)`` takes the place of the scale.

    ``S(t) = gammaincc(shape, rate * t)``, where ``rate = shape / exp(location)``.

    ``gammaincc`` is the regularised upper incomplete gamma function. It takes the arguments of
    `IntervalRegression`, except those for the scale.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.GammaModel([[1, 2], [3, 3], [4, 7]]).fit().params.round(2)
    array([1.16, 1.51])
    """

    law = gamma.LogGamma()
    positive = True
    _name = "Gamma"
    _fixed_scale = 1.0
    _textbook: ClassVar = {"shape": Textbook(shape=1), "rate": Textbook(location=-1, shape=1)}


class GeneralizedGammaModel(IntervalRegression):
    """Generalised gamma values, in Prentice's form, with the further parameter ``Q``.

    ``S(t) = gammaincc(1 / Q**2, exp(Q * z) / Q**2)`` for ``Q > 0``.

    Here ``z = (log(t) - location) / scale``, and ``gammaincc`` is the regularised upper incomplete
    gamma function. For a negative Q, that formula gives ``1 - S(t)``. The family is the lognormal
    at Q = 0, the Weibull at 1, the Fréchet at -1, and the gamma where Q equals the scale. It takes
    the arguments of `IntervalRegression`.

    Examples
    --------
    >>> import intervalml as iml
    >>> data = iml.datasets.load("cosmesis")
    >>> iml.GeneralizedGammaModel(data[["lower", "upper"]]).fit().params.round(2)
    Intercept     3.55
    Log(scale)   -0.36
    Q             0.79
    dtype: float64
    """

    law = gamma.Prentice()
    positive = True
    _name = "Generalised gamma"
    _textbook: ClassVar = {**IntervalRegression._textbook, "Q": Textbook(shape=1, exp=False)}


class StudentTModel(IntervalRegression):
    """Student's t values, which give outliers less pull.

    ``S(t) = scipy.stats.t.sf(z, df)``, where ``z = (t - location) / scale``.

    Parameters
    ----------
    endog, exog, **options
        Those of `IntervalRegression`.
    df : float
        The degrees of freedom. They are fixed, not estimated.

    Examples
    --------
    >>> import intervalml as iml
    >>> iml.StudentTModel([1, 2, 3, 4, 50], df=3).fit().params.round(2)
    array([2.61, 0.88])
    """

    _name = "Student-t"

    @public
    def __init__(
        self, endog: Any, exog: Any = None, *, df: float = 4, **options: Unpack[ArrayOptions]
    ) -> None:
        if not 0 < df < np.inf:
            raise ValueError(f"df must be a positive number, not {df!r}.")
        self.law = standard.StudentT(float(df))
        super().__init__(endog, exog, **options)

    @property
    def _title(self) -> str:
        return f"{super()._title}: parameters= {self.law.df:g}"

    @property
    def _settings(self) -> dict[str, Any]:
        return {**super()._settings, "df": self.law.df}


# Saved fits name their family by these keys.
DISTRIBUTIONS: dict[str, type[IntervalRegression]] = {
    "gaussian": NormalModel,
    "normal": NormalModel,
    "logistic": LogisticModel,
    "laplace": LaplaceModel,
    "extreme": ExtremeValueModel,
    "gumbel": GumbelModel,
    "t": StudentTModel,
    "lognormal": LogNormalModel,
    "loglogistic": LogLogisticModel,
    "loglaplace": LogLaplaceModel,
    "weibull": WeibullModel,
    "frechet": FrechetModel,
    "exponential": ExponentialModel,
    "rayleigh": RayleighModel,
    "gamma": GammaModel,
    "gengamma": GeneralizedGammaModel,
}
MODELS = {**DISTRIBUTIONS, "spline": SplineModel, "semiparametric": SemiparametricModel}
FAMILIES.update(MODELS)
