"""Times every public call of a fit, on each kind of model: ``python -m tests.benchmarks.calls``.

Each call has its defaults, and runs once as if on a terminal. The run fails if one keeps its user
waiting in silence. Times are of the processor. It needs a Unix, whose timer cuts a call short.
"""

import argparse
import io
import signal
import time
import warnings
from contextlib import redirect_stderr
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tqdm import tqdm

import intervalml as iml

from .speed import TABLE

SIZES = 300, 3_000
PATIENCE = 2  # A call of so many seconds must show a progress bar.
KINDS = {  # The terms after "x + arm", and the options.
    "Weibull": ("", {}),
    "gamma": ("", {"dist": "gamma"}),
    "generalised gamma": ("", {"dist": "gengamma"}),
    "Student's t": ("", {"dist": "t"}),
    "log-Laplace": ("", {"dist": "loglaplace"}),
    "truncated": ("", {"truncation": ("entry", None)}),
    "scale covariate": ("", {"scale_formula": "~ x"}),
    "threshold": ("", {"threshold": True}),
    "cured share": ("", {"cure": True}),
    "spline": ("", {"dist": "spline"}),
    "semiparametric": ("", {"dist": "semiparametric"}),
    "large factor": (" + g", {}),
    "random intercept": (" + (1 | g)", {}),
    "nested intercepts": (" + (1 | block/g)", {}),
    "random slope": (" + (1 + x | g)", {}),
}
AT = {"x": [0.5], "arm": ["a"], "g": ["g0"]}
ARMS = {"exog": {"arm": ["b"]}, "versus": {"arm": ["a"]}, "average": True}
WITHOUT_ARGUMENTS = (
    "summary anova bootstrap concordance conditional_mean conf_int expected_counts get_margeff gof "
    "hazard_ratios icc impute log_score plot_cdf plot_contour plot_hazard plot_probability "
    "plot_random_effects plot_residuals predict get_prediction residuals simulate time_ratios "
    "test_proportional variance_components wald_test_terms"
)
CALLS = {
    **{name: lambda res, name=name: getattr(res, name)() for name in WITHOUT_ARGUMENTS.split()},
    **{
        name: lambda res, name=name, first=first: getattr(res, name)(*first, exog=AT)
        for name, *first in [
            *[("cdf", 2), ("hazard", 2), ("quantile", 0.1), ("rmst", 4), ("mean",)],
            *[("cure_fraction",), ("dist_params",), ("get_distribution",)],
            *[("tolerance_interval", 0.9), ("prediction_interval",)],
        ]
    },
    "contrast": lambda res: res.contrast("rmst", 4, **ARMS),
    "estimate": lambda res: res.estimate(lambda params: params[0] / params[1]),
    "forecast": lambda res: res.forecast(1),
    "plot_forecast": lambda res: res.plot_forecast(1),
    "plot_effect": lambda res: res.plot_effect("x"),
    "profile": lambda res: res.profile("x").plot(),
    "report": lambda res: res.report(io.StringIO()),
    "save": lambda res: res.save(io.BytesIO()),
    "table": lambda res: str(iml.table({"fit": res})),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


class CutShort(BaseException):
    """It is no `Exception`, so that nothing in the package catches it."""


def make_rows(size):
    """Lives in groups of ten. A third are exact, and the rest lie between irregular visits."""
    rng, g = np.random.default_rng(size), np.arange(size) // 10
    x, arm = rng.normal(size=size), rng.integers(2, size=size)
    intercept, slope = rng.normal(size=(2, size // 10))[:, g]
    location = 1 + (0.3 + 0.15 * slope) * x + 0.2 * arm + 0.25 * intercept + 0.2 * np.sin(g // 5)
    life = 0.2 + np.exp(location) * rng.weibull(2, size)
    visits = rng.uniform(0.3, 1.5, (size, 6)).cumsum(axis=1)
    edges = np.column_stack([np.zeros(size), visits, np.full(size, np.inf)])
    passed = (life[:, None] > visits).sum(axis=1)
    lower, upper = (edges[np.arange(size), passed + end] for end in (0, 1))
    is_exact = (rng.random(size) < 1 / 3) & (upper < np.inf)
    bounds = {"lower": np.where(is_exact, life, lower), "upper": np.where(is_exact, life, upper)}
    labels = {"arm": np.array(["a", "b"])[arm], "g": [f"g{at}" for at in g], "block": g // 5}
    return pd.DataFrame({**bounds, **labels, "x": x, "entry": rng.uniform(0, 0.2, size)})


def timed(run, most):
    """Its seconds, whether it showed a bar, and its result. That is None if it was refused."""

    def cut_short(*_):
        raise CutShort

    signal.signal(signal.SIGPROF, cut_short)
    start, result = time.process_time(), None
    with redirect_stderr(Terminal()) as terminal, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        signal.setitimer(signal.ITIMER_PROF, most)
        try:
            result = run()
        except (CutShort, ValueError, NotImplementedError):
            pass
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    plt.close("all")
    return time.process_time() - start, bool(terminal.getvalue()), result


def time_calls(kind, size, calls, most):
    terms, options = KINDS[kind]
    formula = f"Interval(lower, upper) ~ x + arm{terms}"
    *fit, res = timed(partial(iml.survreg, formula, make_rows(size), **options), 10 * most)
    yield kind, size, "fit", *fit
    for name in calls if res is not None else ():
        yield kind, size, name, *timed(partial(CALLS[name], res), most)[:2]


def count_slow(table):
    counts = (table["Seconds"] > PATIENCE).groupby([table["Model"], table["Rows"]]).sum()
    return counts.unstack().rename(columns="{:,} rows".format)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS, metavar="KIND")
    parser.add_argument("--calls", nargs="+", choices=CALLS, default=CALLS, metavar="CALL")
    parser.add_argument("--most", type=float, default=30, help="the seconds that a call may take")
    parser.add_argument("--all", metavar="CSV", help="where to write every time")
    parser.add_argument("--write", action="store_true", help="replace the table in the docs")
    arguments = parser.parse_args()
    plt.switch_backend("agg")
    work = tqdm([(kind, size) for kind in arguments.kinds for size in SIZES], disable=None)
    found = [x for each in work for x in time_calls(*each, arguments.calls, arguments.most)]
    table = pd.DataFrame(found, columns=["Model", "Rows", "Call", "Seconds", "Bar"])
    table = table.sort_values("Seconds", ascending=False).round(2)
    if arguments.all:
        table.to_csv(arguments.all, index=False)
    slow = table[table["Seconds"] > PATIENCE]
    print(slow.to_string(index=False))
    print(f"Of {len(table):,} calls, {len(slow)} took over {PATIENCE} seconds.")
    if arguments.write:
        count_slow(table).loc[list(arguments.kinds)].to_csv(TABLE.with_name("speed-calls.csv"))
    if not slow["Bar"].all():
        raise SystemExit(f"{(~slow['Bar']).sum()} of those showed no progress bar.")


if __name__ == "__main__":
    main()
