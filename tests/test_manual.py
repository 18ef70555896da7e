"""The manual against the package, in what building the manual does not check."""

import re
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import intervalml as iml

from .classes.test_help import DOCUMENTED, public_members
from .support import BOUNDS, close

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def read(path):
    return path.read_text(encoding="utf-8")


METHODS = read(DOCS / "reference" / "methods.rst")
SCIPY_MAP = re.findall(r"\* - ``(?!dist)(\w+)``\n +- (.*)\n +- ``(.*)``\n", METHODS)


@pytest.mark.parametrize("page", sorted(DOCS.glob("guides/*.rst")), ids=lambda page: page.stem)
def test_a_guide_opens_with_a_picture_and_ends_with_its_restrictions(page):
    opening, *sections = re.split(r"(?m)^(.+)\n-{3,}$", read(page))
    assert re.search(r"(?m)^\.\. (plot|figure)::", opening)
    assert sections[-2] == "Restrictions"


def test_the_api_lists_every_public_name():
    index = read(DOCS / "api" / "index.rst")
    for name in {*iml.__all__, *(name for name in DOCUMENTED if name[0].islower())}:
        assert re.search(rf"(?m)^   {name}\b|\* - `{name}`", index), name
    for cls, page in (iml.IntervalResults, "results"), (iml.IntervalRegression, "model"):
        text = read(DOCS / "api" / f"{page}.rst")
        listed = re.findall(rf"(?m)^   ~{cls.__name__}\.(\w+)", text)
        listed += re.search(":exclude-members: (.*)", text)[1].split(", ")
        members = {name for name, _ in public_members(cls)} - {"law", "positive", "use_t"}
        assert members == set(listed)


def test_the_map_to_scipy_has_every_family():
    assert {dist for dist, *_ in SCIPY_MAP} == set(iml.models.DISTRIBUTIONS) - {"gaussian"}


@pytest.mark.parametrize(("dist", "textbook", "frozen"), SCIPY_MAP, ids=[x[0] for x in SCIPY_MAP])
def test_the_map_to_scipy_is_right(cosmesis, dist, textbook, frozen):
    res, t = iml.survreg(BOUNDS + "1", cosmesis, dist), [5, 30, 80]
    given = dict(res.dist_params(method="wald").estimate)
    assert list(given) == re.findall(r"``(\w+)(?: = .*?)?``", textbook)
    names = {"mu": res.params["Intercept"], "sigma": res.scale, "exp": np.exp, "sqrt": np.sqrt}
    for name, formula in re.findall(r"``(\w+) = (.*?)``", textbook):
        close(eval(formula, given | names), given[name])
    want = eval(frozen, {**vars(stats), "df": 4, **names, **given}).sf(t)
    close(res.sf(t, method="wald").estimate, want)


def test_every_work_that_the_code_cites_is_in_the_references():
    known = set(re.findall(r"(?m)^\.\. \[(\w+)\]", METHODS))
    name = r"[A-Z][a-z]+"
    citation = (
        rf"({name})(?:'s)?(?:, {name})*(?: and (?:(?:van der )?{name}|others)| et al\.)?"
        r"(?:,| \() ?(\d{4})\b"
    )
    cited = set()
    for path in (ROOT / "intervalml").rglob("*.py"):
        text = unicodedata.normalize("NFKD", " ".join(read(path).split()))
        cited |= {"".join(found) for found in re.findall(citation, text)}
    assert len(cited) > 20
    assert cited <= known


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"docs/[\w/-]+\.(?:rst|png)", read(ROOT / "README.rst")))
    assert all((ROOT / each).exists() for each in linked)
    pages = {page.relative_to(ROOT).as_posix() for page in DOCS.glob("[b-z]*/*.rst")}
    assert pages <= linked
