"""The keywords that public calls share. Each is declared once, with its type and its default.

A call takes a set of them as ``**options: Unpack[EstimateOptions]``. Editors and type checkers read
that annotation, and `_public.public` puts the same keywords into the signature for ``help()``.
The default of a keyword is None, unless ``Annotated`` gives another.
"""

import sys
from typing import Annotated, Any, TypedDict

if sys.version_info >= (3, 11):
    from typing import Unpack as Unpack
else:
    from typing_extensions import Unpack as Unpack


# Keywords of a model.


class _RowsOfData(TypedDict, total=False):
    weights: Any
    sampling_weights: Any
    sampling_strata: Any
    offset: Any
    truncation: Any
    exog_scale: Any
    groups: Any
    cure: bool | None
    threshold: bool | float | None


class _Scale(TypedDict, total=False):
    scale: float | str | None


class _OfSomeFamilies(TypedDict, total=False):
    df: Any
    link: Any
    knots: Any


class _RaisesIfMissing(TypedDict, total=False):
    missing: Annotated[str, "raise"]


class ArrayOptions(_RowsOfData, _Scale, _RaisesIfMissing):
    pass


class RangeOptions(_RowsOfData, _RaisesIfMissing, _OfSomeFamilies):
    pass


class RankOptions(RangeOptions, _Scale):
    pass


class FormulaOptions(_RowsOfData, _Scale, _OfSomeFamilies, total=False):
    cluster: Any
    cure_formula: str | None
    missing: Annotated[str, "drop"]


class FitOptions(FormulaOptions, total=False):
    """All the keywords of ``from_formula``, for the functions that call it."""

    subset: Any
    scale_formula: str | None
    eval_env: Annotated[Any, 0]


class SurvfitOptions(TypedDict, total=False):
    subset: Any
    weights: Any
    truncation: Any
    missing: Annotated[str, "drop"]
    eval_env: Annotated[Any, 0]


# Keywords of confidence limits.


class _Confidence(TypedDict, total=False):
    alpha: Annotated[float, 0.05]
    side: Annotated[str, "two-sided"]
    method: str | None


class _OfSomeMethods(TypedDict, total=False):
    reps: int | None
    rng: Any
    scheme: Any
    stopped: str | None


class MethodOptions(_OfSomeMethods, total=False):
    executor: Any


class LimitOptions(_Confidence, MethodOptions):
    pass


class TableOptions(MethodOptions, total=False):
    alpha: Annotated[float, 0.05]
    method: str | None
    susceptible: bool | None


class ForecastOptions(_Confidence, total=False):
    reps: int | None
    rng: Any
    executor: Any
    stopped: str | None


class CurveOptions(_Confidence):
    pass


class MeanOfCurveOptions(_Confidence, total=False):
    reps: int | None
    rng: Any
    executor: Any


# Keywords that describe new rows, and estimates at them.


class _Whose(TypedDict, total=False):
    level: str | None
    susceptible: bool | None


class DesignOptions(TypedDict, total=False):
    offset: Any
    exog_scale: Any


class NewDataOptions(DesignOptions, total=False):
    exog: Any
    truncation: Any


class WeightedDataOptions(NewDataOptions, total=False):
    weights: Any


class _Design(DesignOptions, total=False):
    transform: Annotated[bool, True]


class RowOptions(_Whose, _Design, total=False):
    groups: Any


class IccOptions(LimitOptions, _Design):
    pass


class RatioOptions(LimitOptions, _Whose):
    pass


class MarginOptions(RatioOptions, total=False):
    left: Any
    right: Any


class EstimateOptions(LimitOptions, RowOptions):
    pass


class AverageOptions(EstimateOptions, total=False):
    average: Annotated[bool, False]


class ConditionalOptions(AverageOptions, total=False):
    given: Any


class RestrictedMeanOptions(ConditionalOptions, total=False):
    left: Any


class _OfAnyQuantity(TypedDict, total=False):
    given: Any
    left: Any
    right: Any
    p: Any
    t: Any
    tau: Any


class ContrastOptions(EstimateOptions, _OfAnyQuantity):
    pass


class EffectOptions(RatioOptions, _OfAnyQuantity):
    pass


# Keywords that ask several questions at once.


class _Questions(_Whose, total=False):
    sf: Annotated[Any, ()]
    hazard: Annotated[Any, ()]
    rmst: Annotated[Any, ()]
    tolerance: Annotated[Any, ()]
    prediction: Annotated[Any, ()]
    forecast: Annotated[Any, ()]
    until: Any
    margins: Annotated[Any, ()]
    concordance: Annotated[bool, False]
    components: Annotated[bool, False]
    cure_fraction: Annotated[bool, False]
    given: float | None
    left: float | None
    right: float | None
    versus: Any
    ratio: Annotated[bool, False]
    average: Annotated[bool, False]


class ReportOptions(EstimateOptions, _Questions, total=False):
    mean: Annotated[bool, False]


class GroupOptions(FitOptions, _Confidence, _OfSomeMethods, _Questions):
    pass
