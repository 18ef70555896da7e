"""The speed of everyday jobs: ``python -m tests.benchmarks.everyday --write``.

Name some jobs to run only those. survreg needs ``Rscript`` with the survival package. Times are of
the processor, except the command's and where a row says so. Each is the best of at least two runs.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

import intervalml as iml

from .speed import HERE, TABLE, measure

CALLS = 50  # of a small fit in one run, as in everyday.R
SAME = 1e-4  # survreg stops at 1e-9 of the log-likelihood, which settles about half as many digits


def best(run, budget, calls=1, clock=time.process_time):
    """The least time of a call, and what the call gave."""
    times = []
    while len(times) < 2 or sum(times) < budget:
        start = clock()
        for _ in range(calls):
            answer = run()
        times.append(clock() - start)
    return min(times) / calls, answer


def row(job, seconds, peer="", theirs=None, peak=None):
    return {
        "Job": job,
        "ms": f"{1e3 * seconds:,.{2 if seconds < 0.01 else 0}f}",
        "MB": "" if peak is None else f"{peak / 1e6:.0f}",
        "Peer": peer if theirs else "",
        "Ratio": f"{float(f'{theirs / seconds:.3g}'):,g}" if theirs else "",
    }


def in_r(script, job, data, budget, ours, rtol):
    """The time of a script's job, if there is an R. Its answer must be ours."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "rows.csv"), index=False)
        found = measure(("Rscript", HERE / script), job, path, budget)
    np.testing.assert_allclose(ours, found["answer"], rtol, err_msg=f"R differs: {job}.")
    return found["seconds"]


survreg = partial(in_r, "everyday.R")


def make_trial(size=137):
    """Weibull lives with two numbers and a factor, of which a few are right-censored."""
    rng = np.random.default_rng(size)
    age, score, cell = rng.integers(35, 80, size), rng.integers(1, 10, size), np.arange(size) % 4
    life = np.exp(3 + 0.3 * score - 0.2 * cell) * rng.weibull(1.1, size)
    end, names = rng.uniform(100, 900, size), np.array(["adeno", "large", "small", "squamous"])
    times = {"time": np.ceil(np.minimum(life, end)), "status": 1 * (life <= end)}
    return pd.DataFrame({**times, "age": age, "score": 10 * score, "cell": names[cell]})


def small(budget):
    data = make_trial()

    def with_errors():
        res = iml.survreg("Surv(time, status) ~ age + score + cell", data)
        return res.bse, res

    def with_summary():
        res = iml.survreg("Surv(time, status) ~ age + score + cell", data)
        return str(res.summary()), res

    bare, (_, res) = best(with_errors, budget, CALLS)
    summarised = survreg("summary", data, budget, [res.llf], rtol=1e-8)
    whole, (_, res) = best(with_summary, budget, CALLS)
    printed = survreg("printed", data, budget, [res.llf], rtol=1e-8)
    return [
        row("137 rows: a fit with errors", bare, "survreg and summary", summarised),
        row("137 rows: a fit and its summary's text", whole, "survreg and summary", summarised),
        row("137 rows: a fit and its summary's text", whole, "the same, printed", printed),
    ]


def make_wells(count):
    """12 to 40 lognormal values in each well. About a quarter are below one of its two limits."""
    rng = np.random.default_rng(count)
    well = np.arange(count).repeat(rng.integers(12, 41, count))
    location, scale = rng.normal(size=count)[well], rng.uniform(0.5, 1.2, count)[well]
    z, limit = rng.normal(size=len(well)), rng.choice([-1, -0.4], len(well))
    value = np.exp(location + scale * np.maximum(z, limit))
    return pd.DataFrame({"well": well, "value": value, "detected": 1 * (z > limit)})


def percentiles(data, **options):
    formula = 'Surv(value, detected, type="left") ~ 1'
    table = iml.fit_groups(formula, data, "well", "lognormal", quantiles=0.95, **options).table
    found = table[table["term"] == "0.95 quantile"]
    if (found["lower"] < found["upper"]).sum() != data["well"].nunique():
        raise RuntimeError(f"Some wells have no limits: {set(table['reason'])}")
    return found["estimate"].to_numpy()


def wells(budget, method="profile"):
    data = make_wells(2_000)
    seconds, ours = best(lambda: percentiles(data, method=method), budget)
    theirs = survreg("wells", data, budget, ours, rtol=SAME)
    job = f"2,000 wells: a percentile with {method} limits"
    return [row(job, seconds, "a loop of survreg and predict, Wald", theirs)]


def adjusted(budget):
    return wells(budget, "adjusted")


def many(budget, count=100_000):
    data = make_wells(count)
    seconds, _ = best(lambda: percentiles(data), budget)
    tracemalloc.start()
    percentiles(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [row(f"{count:,} wells: a percentile with profile limits", seconds, peak=peak)]


def make_samples(size):
    """A laboratory's results as text, some of them ``<0.50``, with two labels and two numbers."""
    rng = np.random.default_rng(size)
    lead = pd.Series(rng.lognormal(size=size)).map(lambda x: "<0.50" if x < 0.5 else f"{x:.2f}")
    site = pd.Series(rng.integers(200, size=size)).map("W{:03}".format)
    season = rng.choice(["spring", "summer", "autumn", "winter"], size)
    numbers = {"depth": rng.uniform(1, 90, size).round(1), "flow": rng.lognormal(3, 1, size)}
    return pd.DataFrame({"site": site, "season": season, **numbers, "lead": lead}).round(3)


def reading(job, path, peer, budget, clock=time.process_time):
    seconds, ours = best(lambda: iml.read_table(path), budget, clock=clock)
    theirs, frame = best(lambda: peer(path), budget, clock=clock)
    pd.testing.assert_frame_equal(ours.astype(object), frame.astype(object), rtol=1e-14, atol=0)
    return [row(job, seconds, f"pandas.{peer.__name__}", theirs)]


def csv(budget):
    with tempfile.TemporaryDirectory() as folder:
        make_samples(500_000).to_csv(path := Path(folder, "samples.csv"), index=False)
        job = "read_table: 500,000 x 5, CSV"
        by_clock = reading(f"{job}, by the clock", path, pd.read_csv, budget, time.perf_counter)
        return reading(job, path, pd.read_csv, budget) + by_clock  # pandas may use several cores


def workbook(budget):
    with tempfile.TemporaryDirectory() as folder:
        make_samples(20_000).to_excel(path := Path(folder, "samples.xlsx"), index=False)
        return reading("read_table: 20,000 x 5, xlsx", path, pd.read_excel, budget)


def command(budget):
    def python(*arguments):
        def run():
            return subprocess.check_output([sys.executable, *arguments], cwd=HERE.parents[1])

        return best(run, budget, clock=time.perf_counter)

    (seconds, text), (theirs, _) = python("-mintervalml", "--help"), python("-c", "import numpy")
    if not text.startswith(b"usage: intervalml"):
        raise RuntimeError(f"That is not the help: {text!r}")
    return [row("``intervalml --help``", seconds, '``python -c "import numpy"``', theirs)]


JOBS = {job.__name__: job for job in (small, wells, adjusted, many, csv, workbook, command)}


def run_jobs(jobs, description, table_name):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"{', '.join(jobs)} (default: all)")
    parser.add_argument("--budget", type=float, default=2, help="seconds of reruns for each time")
    parser.add_argument("--write", action="store_true", help="replace the table in the docs")
    arguments = parser.parse_args()
    if not set(arguments.jobs) <= set(jobs):
        parser.error(f"The jobs are {', '.join(jobs)}.")
    if arguments.jobs and arguments.write:
        parser.error("--write replaces the whole table, so it takes no names of jobs.")
    names = tqdm(arguments.jobs or list(jobs), disable=None)
    table = pd.DataFrame([each for name in names for each in jobs[name](arguments.budget)])
    print("The ratio is the peer's time over ours. R's are left out if there is no Rscript.")
    print(table.to_string(index=False))
    if arguments.write:
        table.to_csv(TABLE.with_name(table_name), index=False)


if __name__ == "__main__":
    run_jobs(JOBS, __doc__, "speed-everyday.csv")
