"""Many fits, each with random effects."""

import pytest

import intervalml as iml

from ..report.examples import batches
from ..support import close

NUMBERS = ["estimate", "se", "lower", "upper"]


@pytest.mark.parametrize("level", ["typical", "group"])
def test_each_fit_answers_at_the_level(level):
    data, formula = batches(), "Surv(life, failed) ~ load + (1 | batch)"
    where, how = {"load": [1], "batch": ["b2"]}, {"method": "wald", "level": level}
    table = iml.fit_groups(formula, data, "lot", cdf=9, exog=where, components=True, **how).table
    res, own = iml.survreg(formula, data[data.lot == "b"]), table[table.lot == "b"]
    close(own[NUMBERS].iloc[[-3]], res.cdf(9, where, **how)[NUMBERS])
    close(own[NUMBERS].iloc[[-1]], res.icc(method="wald")[NUMBERS])
    assert ("batch = b2" if level == "group" else "in a typical group") in own.term.iloc[-3]


def test_a_family_that_cannot_be_nested_gets_a_reason():
    table = iml.compare("life ~ load + (1 | batch/lot)", batches(5), ["laplace", "normal"])
    assert list(table.index) == ["normal", "laplace"]
    assert table.n_params["normal"] == 5
    assert "one random intercept" in table.reason["laplace"]
