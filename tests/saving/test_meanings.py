"""An expression that was saved in format 3 gives what it gave, even where that is not R's."""

import ast

import pytest

from intervalml._saving.meanings_of_3 import upgraded
from intervalml._saving.records import decode, encode

from .meanings import FILE, cells

SAVED = [ast.literal_eval(line) for line in FILE.read_text(encoding="utf-8").splitlines()]


@pytest.mark.parametrize(
    ("state", "gave"), [each[1:] for each in SAVED], ids=[each[0] for each in SAVED]
)
def test_an_expression_keeps_its_values(state, gave):
    expression = decode(("expression", upgraded("expression", state)))
    want = [pytest.approx(x, rel=1e-12) if isinstance(x, float) else x for x in gave]
    assert cells(expression) == want
    assert cells(decode(encode(expression))) == want
