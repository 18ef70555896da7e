"""Several families on the same rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import special

from .._classes.families import attempts
from .._errors import warn
from ..models import DISTRIBUTIONS, StudentTModel, model_class

_COLUMNS = ["llf", "n_params", "aic", "aicc", "bic", "weight", "reason"]


def compare(
    formula: str, data: Any, dists: Iterable[Any] | None = None, **options: Any
) -> pd.DataFrame:
    """Fit several families to the same rows, and rank them.

    Parameters
    ----------
    formula : str
    data : DataFrame or dict
    dists : list, optional
        Names or model classes. The default is every family.
    **options
        Those of `IntervalRegression.from_formula`. ``df`` goes to the t alone.

    Returns
    -------
    DataFrame
        Indexed by ``dist``, lowest ``aic`` first: ``llf``, ``n_params``, ``aic``, ``aicc``,
        ``bic`` and Akaike's ``weight``. A family that cannot be fitted comes last, with its
        ``reason``.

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
    if options.get("sampling_weights") is not None:
        raise ValueError("With sampling weights, the log-likelihood supports no comparison.")
    if dists is None:
        dists = [name for name in DISTRIBUTIONS if name != "normal"]
    given = [dists] if isinstance(dists, str | type) else dists
    classes = {getattr(dist, "__name__", dist): model_class(dist) for dist in given}
    if not classes:
        raise ValueError("dists is empty. Name some families, or leave it out for all.")
    options["eval_env"] = patsy.EvalEnvironment.capture(options.get("eval_env", 0), reference=1)

    def fit(cls: Any) -> Any:
        own = {k: x for k, x in options.items() if k != "df" or issubclass(cls, StudentTModel)}
        return cls.from_formula(formula, data, **own).fit()

    rows: dict[Any, dict[str, Any]] = {}
    errors, messages = [], {}
    for name, res, caught, reason, error in attempts(classes, fit):
        if res is None:
            errors += [] if error is None else [error]
            rows[name] = {"reason": reason}
            continue
        size, spare = res.df_modelwc, res.nobs - res.df_modelwc - 1
        aicc = res.aic + 2 * size * (size + 1) / spare if spare > 0 else np.nan
        rows[name] = dict(
            zip(_COLUMNS, [res.llf, size, res.aic, aicc, res.bic, 0.0, ""], strict=True)
        )
        messages.update(caught)
    if len(errors) == len(classes) > 1 and len({str(error) for error in errors}) == 1:
        raise errors[0]  # the fault is the data's or the call's, and no family's
    for message, category in messages.items():
        warn(message, category)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="dist"), _COLUMNS)
    fitted = table["aic"].notna()
    if fitted.any():
        table.loc[fitted, "weight"] = special.softmax(-table["aic"][fitted].to_numpy() / 2)
    return table.sort_values("aic", kind="stable")
