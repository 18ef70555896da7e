"""What is said of several studies."""

import io

import numpy as np
import pytest

import intervalml as iml

from ..studies.pooling import FORMULA, sample

STUDIES = sample(0.3, 6, np.random.default_rng(0))
ASSUMED = "The studies are pooled as samples of one distribution"


def said(res):
    return " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    ("terms", "rows", "note"),
    [
        ("", 6, f"{ASSUMED}. If"),
        (" + n", 6, f"{ASSUMED}, given their covariates."),
        ("", 1, None),
        (" + (1 | study)", 6, None),
        (" + factor(study)", 6, None),
    ],
)
def test_the_summary_says_what_pooling_assumes(terms, rows, note):
    text = said(iml.survreg(FORMULA + terms, STUDIES[:rows], "lognormal"))
    assert (ASSUMED in text) == ("(1 | study)." in text) == (note is not None)
    assert (note or "") in text


def test_studies_from_arrays_are_told_of_groups():
    ranges = [2, 4, 9], [11, 30, 41], [20, 35, 12]
    assert "groups=" in said(iml.LogNormalModel.from_range(*ranges).fit())
    assert ASSUMED not in said(iml.LogNormalModel.from_range(*ranges, groups=[1, 2, 3]).fit())


def test_the_report_and_the_table_say_so_too(drawn):
    res, page = iml.survreg(FORMULA, STUDIES, "lognormal"), io.StringIO()
    res.report(page, method="wald")
    assert ASSUMED in page.getvalue()
    assert ASSUMED in iml.table(res, method="wald").as_html()
