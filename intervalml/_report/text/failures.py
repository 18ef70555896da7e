"""Why a fit failed, in the user's terms, and what to try."""

from __future__ import annotations

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._core.outcomes import Collinear, NoMaximum, Reason
from ..._core.parameters import Basis
from ..._core.rows import EXACT, INTERVAL, LEFT, RIGHT, UNKNOWN
from ..._errors import DataError, NoMaximumError, SeparationWarning, listing
from ..._inference.fit import Fit
from ..._inference.runaway import undetermined
from ..._input.model_data import ModelData

FIX_THE_SCALE = "Fix the scale with scale=, at a value known from other data"
NOTHING_FAILED = (
    "Nothing failed, so the life has no finite estimate. The data still bound it from below: ask "
    'for an estimate such as quantile(0.1, side="lower"), whose limit is then exact.'
)


def collinear(error: Collinear, data: ModelData) -> DataError:
    names = data.names
    known = {"scale": names.exog_scale, "cured share": names.exog_cure}.get(error.part, names.exog)
    *others, last = ([*known, "a constant"][at] for at in error.columns)
    where = "" if error.part == "location" else f" of the {error.part}"
    if data.tally.nobs == data.tally.kinds[UNKNOWN]:
        return DataError("No rows are left to fit: none has a bound that says anything.")
    if error.part == "baseline":
        what = f"a combination of {listing(others, 8)} and a constant" if others else "constant"
        other = "in a formula keep the intercept"
        if names.exog_scale:
            what += " in each stratum"
            other = "for an effect of x in each stratum g, write x * C(g) + strata(g)"
        return DataError(
            f"The columns are collinear: {last} is {what}, and the baseline holds any constant. "
            f"Remove it, or {other}."
        )
    if not others:
        return DataError(f"The column {last}{where} is 0 in every row that counts. Remove it.")
    few = " There are fewer rows than columns." if data.tally.nobs < len(known) else ""
    smooths = (x for x, term in data.penalised.items() if term.is_smooth and not where)
    if own := next((x for x in smooths if any(x in name for name in (*others, last))), None):
        rest = [name for name in (*others, last) if own not in name and name != "Intercept"]
        if rest:
            return DataError(
                f"The columns are collinear: {own} holds a straight line, which is made up by "
                f"{listing(rest, 8)} too. Remove one of those terms."
            )
    return DataError(
        f"The columns{where} are collinear: {last} is a combination of {listing(others, 8)}.{few} "
        "Remove one of them."
    )


def no_maximum(
    error: NoMaximum,
    data: ModelData,
    basis: Basis,
    names: list[str],
    can_fix_scale: bool,
    of_parts: dict[Reason, str],
    hints: list[str],
) -> NoMaximumError:
    """``of_parts`` has the text of the reasons that only some part of the model can give.

    ``hints`` follow any reason that is about the spread.
    """
    kinds, fix = data.tally.kinds, FIX_THE_SCALE
    if not can_fix_scale:  # as in the gamma, whose spread is its shape
        fix = "Use the exponential, or a family whose scale can be fixed with scale="
    two_sided = kinds[EXACT] or kinds[INTERVAL] or data.tally.studies
    one_way = not (two_sided or (kinds[LEFT] and kinds[RIGHT]))
    if one_way and error.reason in (Reason.LINE, Reason.SEPARATED, Reason.CURE):
        side, way = ("left", "lower") if kinds[LEFT] else ("right", "higher")
        why = (
            f"every row is {side}-censored, so a {way} location always fits better. Only a bound "
            "can be learnt from such data: add rows that are observed, or censored the other way."
        )
        if kinds[RIGHT]:
            why += (
                " For that bound on a life, fit an exponential, or a Weibull with scale= at 1 over "
                "its known shape, with no covariates."
            )
    elif error.reason in of_parts:
        why = of_parts[error.reason]
    elif error.reason is Reason.LINE:
        what = "one value lies in" if data.only_row is not None else "a line passes through"
        why = (
            f"{what}, or at the edge of, every interval, so the data set no lower limit to the "
            f"scale. {fix}, use fewer terms, or add rows."
        )
    elif error.reason is Reason.SEPARATED:
        why = (
            "the covariates split the left-censored rows from the right-censored ones, and there "
            "are no others. Use fewer terms, or add rows."
        )
    elif error.reason is Reason.WIDE:
        why = (
            "it keeps rising as the scale grows, as when only the two end bins have counts, or "
            f"truncation leaves only a tail. {fix}, or try another distribution."
        )
    elif error.reason is Reason.ZEROS:
        why = (
            "it keeps rising as the mean of some rows, all exact zeros, goes to 0. Give each as an "
            "interval from 0 to the smallest value that could have been recorded."
        )
    elif error.reason is Reason.NARROW:
        why = (
            "it keeps rising as a scale shrinks to 0, because some rows can be fitted perfectly. "
            "Merge small strata, simplify the model of the scale, or fix the scale with scale=."
        )
    else:
        assert error.directions is not None
        loose = np.array(names)[undetermined(basis.matrix, error.directions)]
        why = (
            f"it is level or still rising as {listing(loose.tolist())} run off. {fix}, use fewer "
            "terms, or try a simpler distribution."
        )
    is_of_spread = error.reason in (Reason.WIDE, Reason.NARROW, Reason.SHAPE, Reason.RIDGE)
    return NoMaximumError(
        " ".join([f"The likelihood has no maximum: {why}", *hints * is_of_spread])
    )


def of_search(
    fit: Fit, names: list[str], may_run_away: set[str], nothing_failed: bool
) -> list[tuple[str, type[Warning]]]:
    """The warnings on how a search ended. Some parameters may run away without one."""
    found: list[tuple[str, type[Warning]]] = []
    if nothing_failed:
        found.append((NOTHING_FAILED, SeparationWarning))
    elif fit.solution.free.size:
        loose = np.array(names)[fit.undetermined(fit.basis.matrix)].tolist()
        if not (loose and may_run_away.issuperset(loose)):
            found.append((separation(loose), SeparationWarning))
    if not fit.solution.converged:
        found.append((unconverged(fit.solution.iterations), ConvergenceWarning))
    return found


def separation(names: list[str]) -> str:
    return (
        f"No finite estimate exists for {listing(names, 12)}: the likelihood does not fall as it "
        "runs off, as when a group is all censored one way. The other estimates are valid. Use "
        'conf_int(method="profile") for a one-sided limit, or merge the group with another.'
    )


def singular_sandwich(n_clusters: int, n_strata: int, names: list[str], lacking: list[str]) -> str:
    """``lacking`` are the parameters that move in the directions which have no variance."""
    if n_clusters - max(n_strata, 1) < len(names):
        strata = f" in {n_strata} sampling strata" * (n_strata > 1)
        return (
            f"There are only {n_clusters} clusters{strata} for {len(names)} parameters, so the "
            "sandwich covariance is singular, and its standard errors, tests and limits cannot be "
            f"trusted. It needs many more clusters than parameters{' and strata' * bool(strata)}."
        )
    return (
        f"The {n_clusters:,} clusters show no variation in {listing(lacking)}, as when a level or "
        "an arm lies in one cluster. The sandwich covariance is singular, and the standard errors, "
        "tests and limits that involve such a term cannot be trusted. Merge such a level with "
        "another, or leave the term out."
    )


def unconverged(iterations: int) -> str:
    return (
        f"The fit did not converge in {iterations} iterations, so its numbers are not to be "
        "trusted. Raise maxiter, give start_params, or simplify the model."
    )
