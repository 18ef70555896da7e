"""An expression that was saved in format 3 gives what it gave, even where that is not R's."""

import ast

import numpy as np
import pytest

from intervalml._saving.meanings_of_3 import upgraded
from intervalml._saving.records import decode, encode

from .meanings import DATA, FILE, cells

SAVED = [ast.literal_eval(line) for line in FILE.read_text(encoding="utf-8").splitlines()]


def on_this_machine(call, state, gave):
    """What format 3's release gives here.

    Whether its log(1000) / log(10) falls short of 3 depends on the last bit of NumPy's logarithm,
    which differs between versions and processors. So that call's values come from its formula.
    """
    if not call.startswith("floor(log(z, 10))"):
        return gave
    (mean,) = state["summaries"].values()
    return (np.floor(np.log(DATA["z"].to_numpy(float)) / np.log(10)) - mean).tolist()


@pytest.mark.parametrize(("call", "state", "gave"), SAVED, ids=[each[0] for each in SAVED])
def test_an_expression_keeps_its_values(call, state, gave):
    gave = on_this_machine(call, state, gave)
    expression = decode(("expression", upgraded("expression", state)))
    want = [pytest.approx(x, rel=1e-12) if isinstance(x, float) else x for x in gave]
    assert cells(expression) == want
    assert cells(decode(encode(expression))) == want
