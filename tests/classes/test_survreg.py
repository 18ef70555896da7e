"""The answers of R's survreg, made by reference/survreg.R."""

import re

import numpy as np
import pytest

from intervalml._report.text import rformat

from ..support import SURVREG, case_id, close, r_cases, r_fit, r_table


@pytest.mark.parametrize("case", r_cases(), ids=case_id)
def test_estimates(case):
    res = r_fit(case)
    ours = [re.sub(r"\[T\.|\]| ", "", name) for name in res.params.index]
    theirs = [name.replace("(Intercept)", "Intercept").replace(" ", "") for name in case["names"]]
    order = [ours.index(name) if name in ours else at for at, name in enumerate(theirs)]
    assert sorted(order) == list(range(len(ours)))
    close((res.params.iloc[order] - case["params"]) / case["bse"], 0 * np.array(order), atol=1e-6)
    close(res.bse.iloc[order], case["bse"])
    close([res.llf, res.llnull], [case["llf"], case["llnull"]], 1e-9)


@pytest.mark.parametrize("case", r_cases("summary"), ids=case_id)
def test_summary_text(case):
    def lines(text):
        return [line.rstrip() for line in text if line.strip() and "Newton" not in line]

    ours = lines(str(r_fit(case).summary()).replace("x ^ 2) ", "x^2)   ").splitlines())
    theirs = lines(case["summary"])
    start = [line.split() for line in ours].index(theirs[0].split())
    assert ours[start : start + len(theirs)] == theirs


@pytest.mark.parametrize("case", r_cases("quantiles"), ids=case_id)
def test_predictions_and_anova(case):
    res, rows = r_fit(case), r_table(case).head(3)
    found = res.get_prediction(rows, which="quantile", p=[0.1, 0.9])
    close(found.predicted, case["quantiles"])
    close(found.se, case["quantile_se"])
    close(res.predict(rows, which="response"), case["response"])
    close(res.anova()["deviance"].iloc[1:], case["anova"], 1e-5)


def test_numbers_are_printed_with_the_digits_of_r():
    for case in SURVREG["printed"]:
        table = np.array(case["table"], float)
        columns = rformat.column(table[:, 2].round(2), 3), rformat.pvalues(table[:, 3])
        rows = zip(rformat.estimates(table[:, :2]), *columns, strict=True)
        assert [" ".join([*pair, z, p]) for pair, z, p in rows] == case["text"]
