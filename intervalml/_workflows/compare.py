"""Several families on the same rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special

from .._classes.model import ONLY_FOR
from .._classes.semiparametric_model import SemiparametricModel
from .._classes.spline_model import SplineModel
from .._classes.survreg import model_class
from .._classes.view import view_of
from .._errors import listing, warn
from .._inference.nested import NOT_COMPARABLE
from .._keywords import FitOptions, Unpack
from .._parts.protocol import Fitted
from .._parts.semiparametric import refusal
from .._public import CALLER, public
from .._reporting.attempts import attempts
from ..models import DISTRIBUTIONS, StudentTModel
from .cross_validation import CrossValidation, FoldError

_COLUMNS = ["llf", "n_params", "aic", "aicc", "bic", "weight", "reason"]


@public
def compare(
    formula: str,
    data: Any,
    dists: Iterable[Any] | None = None,
    *,
    cv: int | None = None,
    rng: Any = None,
    **options: Unpack[FitOptions],
) -> pd.DataFrame:
    """Fit several families to the same rows, and rank them.

    Parameters
    ----------
    formula : str
    data : DataFrame or dict
    dists : list, optional
        Names or model classes. The default is every family but ``"spline"``. The
        ``"semiparametric"`` model can be ranked only against itself, under a list of links.
    cv : int, optional
        Also cross-validate each family, in so many folds. Clusters and the groups of random effects
        are kept whole. See :doc:`/guides/scoring`.
    rng : int or numpy.random.Generator, optional
        Deals the rows into the folds. The default is a fixed seed.
    **options
        As for `survreg`. ``df`` goes to the t and the spline, and ``link`` and ``knots`` to the
        spline. ``df`` and ``link`` may be lists, which give a row for each combination.

    Returns
    -------
    DataFrame
        Indexed by ``dist``, lowest ``aic`` first: ``llf``, ``n_params``, ``aic``, ``aicc``,
        ``bic`` and Akaike's ``weight``. A family that cannot be fitted comes last, with its
        ``reason``. With ``cv``, ``log_score`` is the mean score of the held-out observations, and
        the highest is best. It is NaN, with a ``reason`` and a warning, if any fold has no score.

    Examples
    --------
    >>> import intervalml as iml
    >>> data = iml.datasets.load("cosmesis")
    >>> ranking = iml.compare("Interval(lower, upper) ~ treatment", data, ["lognormal", "weibull"])
    >>> ranking[["llf", "aic", "weight"]].round(2)
                  llf     aic  weight
    dist
    weibull   -149.76  305.51    0.99
    lognormal -154.28  314.56    0.01
    """
    rest: dict[str, Any] = {**options}
    if rest.get("sampling_weights") is not None:
        raise ValueError("With sampling weights, the log-likelihood supports no comparison.")
    if dists is None:
        dists = [name for name in DISTRIBUTIONS if name != "normal"]
    given = [dists] if isinstance(dists, str | type) else dists
    classes = {getattr(dist, "__name__", dist): model_class(dist) for dist in given}
    if not classes:
        raise ValueError("dists is empty. Name some families, or leave it out for all.")
    own = {name: rest.pop(name, None) for name in ONLY_FOR}
    has_spline = any(issubclass(cls, SplineModel) for cls in classes.values())
    has_steps = [issubclass(cls, SemiparametricModel) for cls in classes.values()]
    if any(has_steps) and not all(has_steps):
        raise ValueError(NOT_COMPARABLE)
    if cv is None and rng is not None:
        raise ValueError("rng= goes with cv=.")
    if cv is not None and any(has_steps):
        raise refusal("cv=")
    has_link = own["link"] is not None and not any(has_steps)
    if not has_spline and (has_link or own["knots"] is not None):
        raise ValueError('A link and knots are for a spline. Add "spline" to the families.')
    makers = {
        label: (cls, settings)
        for name, cls in classes.items()
        for label, settings in _variants(name, cls, **own)
    }
    rest["eval_env"] = patsy.EvalEnvironment.capture(rest.get("eval_env", 0), CALLER)
    folds = None if cv is None else CrossValidation(formula, data, rest, cv, rng)

    def fit(maker: tuple[Any, dict[str, Any]]) -> Fitted:
        cls, settings = maker
        return view_of(cls.from_formula(formula, data, **settings, **rest).fit())

    rows: dict[Any, dict[str, Any]] = {}
    errors, messages = [], {}
    for name, fitted, caught, reason, error in attempts(makers, fit):
        if fitted is None:
            errors += [] if error is None else [error]
            rows[name] = {"reason": reason}
            continue
        res = fitted.results
        size, spare = res.df_modelwc, res.nobs - res.df_modelwc - 1
        aicc = res.aic + 2 * size * (size + 1) / spare if spare > 0 else np.nan
        rows[name] = dict(
            zip(_COLUMNS, [res.llf, size, res.aic, aicc, res.bic, 0.0, ""], strict=True)
        )
        messages.update(caught)
        if folds is not None:
            folds.deal(fitted.data.observations)
            rows[name].update(_held_out(folds, *makers[name]))
    if len(errors) == len(makers) > 1 and len({str(error) for error in errors}) == 1:
        raise errors[0]  # the fault is the data's or the call's, and no family's
    if unscored := [name for name, row in rows.items() if "aic" in row and row["reason"]]:
        warn(f"{listing(unscored)}: no finite log_score. {rows[unscored[0]]['reason']}")
    for message, category in messages.items():
        warn(message, category)
    columns = _COLUMNS if cv is None else [*_COLUMNS[:-1], "log_score", "reason"]
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="dist"), columns)
    has_aic = table["aic"].notna()
    if has_aic.any():
        table.loc[has_aic, "weight"] = special.softmax(-table["aic"][has_aic].to_numpy() / 2)
    return table.sort_values("aic", kind="stable")


def _held_out(folds: CrossValidation, cls: Any, settings: dict[str, Any]) -> dict[str, Any]:
    try:
        return {"log_score": folds.log_score(cls, settings)}
    except FoldError as error:
        return {"log_score": error.score, "reason": str(error)}


def _variants(
    name: str, cls: type, df: Any, link: Any, knots: Any
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The label and the settings of each row that a family has."""
    if issubclass(cls, SplineModel):
        usual = 3 if knots is None else np.size(knots) - 1
        for each in _listed("link", "hazard" if link is None else link):
            for size in _listed("df", usual if df is None else df):
                yield f"{name} ({each}, df={size})", {"link": each, "df": size, "knots": knots}
    elif issubclass(cls, SemiparametricModel):
        for each in _listed("link", "hazard" if link is None else link):
            yield f"{name} ({each})", {"link": each}
    elif issubclass(cls, StudentTModel) and df is not None:
        for size in _listed("df", df):
            yield f"{name} (df={size})" if np.ndim(df) else name, {"df": size}
    else:
        yield name, {}


def _listed(name: str, values: Any) -> list[Any]:
    if not np.size(values):
        raise ValueError(f"{name} is empty. Give it a value, or leave it out.")
    return list(values) if np.ndim(values) else [values]
