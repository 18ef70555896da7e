"""Each job loads only what it needs, and loading late changes nothing else.

This process has loaded everything, so most of these tests start another.
"""

import ast
import gc
import json
import pickle
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import intervalml as iml
from intervalml import _choices
from intervalml._classes import spline_model
from intervalml._inference import effects
from intervalml._saving.migrations import VERSION
from intervalml.cli import main

from .support import BOUNDS, close

ROOT = Path(__file__).parents[1]
LIBRARIES = {"numpy", "pandas", "patsy", "scipy", "statsmodels"}
FIT = ["fit", "cosmesis", BOUNDS + "treatment"]


def python(*arguments, status=0):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == status, done.stderr
    return done


def printed(code, *arguments):
    """The last line that some code prints, as JSON."""
    done = python("-c", f"import json, sys\n{textwrap.dedent(code)}", *arguments)
    return json.loads(done.stdout.splitlines()[-1])


def loaded_by(code, after=""):
    report = "print(json.dumps([*sys.modules.keys() - before]))"
    return set(printed(f"{after}\nbefore = set(sys.modules)\n{code}\n{report}"))


@pytest.mark.parametrize(
    ("flags", "status", "text"),
    [
        (["--help"], 0, "rank families by AIC"),
        (["fit", "--help"], 0, "gengamma,"),
        (["compare", "--help"], 0, "--knots"),
        (["datasets", "--help"], 0, "NAME"),
        (["--version"], 0, iml.__version__),
        ([], 2, "required: COMMAND"),
        (["fitt"], 2, "invalid choice"),
        ([*FIT, "--quantil", "0.5"], 2, "unrecognized arguments: --quantil"),
        ([*FIT, "--method", "profil"], 2, "invalid choice"),
        ([*FIT, "--dist", "weibul"], 2, "Did you mean 'weibull'?"),
        ([*FIT, "--dist", "LNorm", "--alpha", "x"], 2, "--alpha: invalid"),
    ],
)
def test_the_help_and_mistakes_load_no_library(flags, status, text):
    done = python("-X", "importtime", "-m", "intervalml", *flags, status=status)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert text in done.stdout + done.stderr
    assert "argparse" in loaded
    assert not loaded & LIBRARIES


def test_the_package_and_the_script_load_only_the_standard_library():
    code = "import intervalml as iml; dir(iml), iml.DataError; from intervalml.cli import main"
    packages = {name.partition(".")[0] for name in loaded_by(code)}
    assert packages - sys.stdlib_module_names == {"intervalml"}


@pytest.mark.parametrize(
    "code",
    [
        "iml.read_table(io.StringIO('site,lead\\nA,<0.2\\nB,3'))",
        "iml.parse_values(['<0.2', '3'])",
        "iml.datasets.load('xray')",
        "from intervalml.cli import main; assert main(['datasets']) == 0",
    ],
)
def test_reading_loads_nothing_that_fits(code):
    assert loaded_by(f"import io, intervalml as iml\n{code}") & LIBRARIES == {"numpy", "pandas"}


@pytest.mark.parametrize(
    "code",
    [
        "from intervalml import datasets, survreg\n"
        f"str(survreg({FIT[2]!r}, datasets.load('cosmesis')).summary())",
        f"from intervalml.cli import main; assert main({FIT}) == 0",
    ],
    ids=["library", "command"],
)
def test_a_plain_fit_loads_little_more_than_its_base_class(code):
    loaded = loaded_by(code, after="import statsmodels.base.model")
    unused = {"charset_normalizer", "dask", "matplotlib", "openpyxl", "tqdm"}
    unused |= {"statsmodels.api", "intervalml._reporting.page", "intervalml._report.page"}
    assert "intervalml.models" in loaded
    assert not loaded & unused


def test_the_choices_are_those_of_the_tables():
    assert tuple(iml.models.MODELS) == _choices.DISTS
    assert set(_choices.SHORT_NAMES.values()) <= set(_choices.DISTS)
    assert tuple(effects.MARGINS) == _choices.MARGINS
    assert tuple(spline_model._LAWS) == _choices.LINKS


def test_type_checkers_read_the_names_that_run():
    tree = ast.parse(Path(iml.__file__).read_text())
    block = next(node for node in tree.body if isinstance(node, ast.If))
    names = {"__package__": "intervalml", "__name__": "intervalml"}
    exec(compile(ast.Module(block.body, []), iml.__file__, "exec"), names)
    declared = {name: value for name, value in names.items() if not name.startswith("__")}
    assert declared == {name: getattr(iml, name) for name in [*iml.__all__, "cli", "models"]}


def test_the_public_names_are_listed_before_they_load():
    listed, starred = printed("""
        import intervalml
        listed, names = dir(intervalml), {}
        assert intervalml.models.WeibullModel is intervalml.WeibullModel
        assert callable(intervalml.cli.main)
        exec("from intervalml import *", names)
        print(json.dumps([listed, [*names]]))
    """)
    assert {name for name in listed if not name.startswith("_")} == {*iml.__all__, "cli", "models"}
    assert set(starred) == {*iml.__all__, "__builtins__"}
    with pytest.raises(AttributeError, match="'intervalml' has no attribute 'survregg'"):
        iml.survregg  # noqa: B018


def test_a_filter_set_before_the_first_fit_holds():
    raised = printed(f"""
        import warnings, intervalml as iml
        warnings.simplefilter("error", UserWarning)
        try:
            iml.survreg({FIT[2]!r}, iml.datasets.load("cosmesis"), maxiter=1)
        except Warning as warning:
            print(json.dumps(type(warning).__name__))
    """)
    assert raised == "ConvergenceWarning"


def test_work_leaves_the_process_as_it_was():
    assert (
        printed("""
        import io, multiprocessing, threading, warnings
        import matplotlib.figure, numpy as np, intervalml as iml

        def state():
            random, style = np.random.get_state(), dict.copy(matplotlib.rcParams)
            start = multiprocessing.get_start_method(allow_none=True)
            rest = list(warnings.filters), np.geterr(), threading.active_count()
            return random[1].tolist(), random[2], style, start, *rest

        data, survreg = iml.datasets.load("leukemia"), iml.survreg
        before = state()
        iml.compare("Surv(weeks, relapsed) ~ 1", data, ["weibull", "lognormal"])
        survreg("Surv(weeks, relapsed) ~ 1", data).report(io.BytesIO(), method="bootstrap")
        print(json.dumps([x == y for x, y in zip(before, state())]))
    """)
        == [True] * 7
    )


def test_threads_that_load_together_leave_no_filter_of_ours():
    assert printed("""
        import concurrent.futures as futures, warnings, intervalml as iml
        first = warnings.filters[0]
        with futures.ThreadPoolExecutor(2) as pool:
            list(pool.map(iml.__getattr__, ["read_table", "survreg"]))
        print(json.dumps(warnings.filters[0] is first))
    """)


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_saved_fit_opens_first_thing(version):
    path = ROOT / "tests" / "saved" / "fixtures" / f"format{version}.pickle"
    code = """
        import pickle
        fits = pickle.load(open(sys.argv[1], "rb"))
        print(json.dumps([res.llf for res in fits.values()]))
    """
    close(printed(code, path), [res.llf for res in pickle.loads(path.read_bytes()).values()])


def test_every_other_saved_object_opens_first_thing(tmp_path, sim):
    res = iml.survreg("time ~ 1", sim)
    saved = [iml.Sum(res, res), iml.fit_groups("time ~ 1", sim, "g"), iml.turnbull([1, 2], [3, 4])]
    (tmp_path / "saved").write_bytes(pickle.dumps(saved))
    code = """
        import pickle
        print(json.dumps([type(x).__name__ for x in pickle.load(open(sys.argv[1], "rb"))]))
    """
    assert printed(code, tmp_path / "saved") == ["Sum", "GroupFits", "Turnbull"]


def test_a_worker_that_is_sent_only_a_class_saves_it_by_its_family(tmp_path):
    (tmp_path / "class").write_bytes(pickle.dumps(iml.SplineModel))
    code = """
        import pickle
        model = pickle.load(open(sys.argv[1], "rb"))([1, 2, 3, 5, 8, 13], df=1)
        print(json.dumps(b"intervalml._" in pickle.dumps(model)))
    """
    assert printed(code, tmp_path / "class") is False


def test_a_spawned_pool_gives_the_same_table():
    assert printed("""
        import multiprocessing, concurrent.futures as futures, intervalml as iml
        job = "time ~ 1", iml.datasets.load("two_stages"), "stage", "lognormal"
        with futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            table = iml.fit_groups(*job, pool, quantiles=0.1).table
        print(json.dumps(table.equals(iml.fit_groups(*job, quantiles=0.1).table)))
    """)


def test_only_the_command_itself_sets_the_collector(capsys):
    frozen = gc.get_freeze_count()
    assert main(FIT) == 0
    assert gc.isenabled()
    assert gc.get_freeze_count() <= frozen
    code = """
        import gc
        from intervalml.cli import main
        print(json.dumps([main(), gc.isenabled(), gc.get_freeze_count() > 10_000]))
    """
    assert printed(code, *FIT) == [0, True, True]
