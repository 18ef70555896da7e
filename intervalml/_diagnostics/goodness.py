"""The table of all tests of fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._inference.analysis import Analysis, Combined
from .._inference.nested import chi2_pvalue
from .._inference.simulation.choosing import choose
from .._input.tables.sizes import check_reps
from . import counts, distances


def tests_of_fit(
    analysis: Analysis, bins: Any, reps: int, scheme: Any, rng: Any, executor: Any
) -> pd.DataFrame:
    reps = check_reps("reps", reps, 19)
    fit, observations, tally = analysis.fit, analysis.data.observations, analysis.data.tally
    if tally.sampled or tally.clustered or analysis.data.grouping:
        raise ValueError(
            "These tests are for independent observations, with no sampling weights, clusters or "
            "random effects. Check the fit with plot_probability()."
        )
    if tally.studies:
        raise ValueError("Ranges are too few values to test. Use plot_probability().")
    if bins is not None:
        Combined([analysis]).need_no_penalty("A chi-square test", "Leave bins out.")
    # The chi-square tests have the data's own bins, whatever scheme is stated for the distances.
    inferred = choose(observations, fit.transform) if scheme is None else None
    try:
        tests = counts.chi_square(fit, counts.find_bins(fit, observations, bins, inferred))
    except counts.NotGrouped:
        if bins is not None:
            raise
        tests = {}
    table = {name: (x, df, chi2_pvalue(x, df)) for name, (x, df) in tests.items()}
    scheme = inferred if scheme is None else scheme
    found, pvalues, notes = distances.test(fit, observations, reps, scheme, rng, executor)
    table.update(zip(distances.NAMES, zip(found, [np.nan] * 2, pvalues, strict=True), strict=True))
    frame = pd.DataFrame(list(table.values()), list(table), ["statistic", "df", "pvalue"])
    frame.attrs.update(notes)
    return frame
