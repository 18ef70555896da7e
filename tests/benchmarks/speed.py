"""Our speed beside the peers': ``python -m tests.benchmarks.speed --peers PYTHON --write``.

survreg needs ``Rscript`` with the survival package. ``--peers`` is a Python that has lifelines and
surpyval. A peer that is absent is left out, and the run says so.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

HERE = Path(__file__).parent
TABLE = HERE.parents[1] / "docs" / "reference" / "tables" / "speed.csv"
ALL = "survreg", "lifelines", "surpyval", "ols"
CASES = [  # rows, columns with the intercept, the task, and the others that are timed
    (100, 2, "arrays", ALL),
    (100, 2, "formula", ALL),
    (1_000, 10, "formula", ALL),
    (10_000, 10, "formula", ALL),
    (100_000, 10, "formula", ALL),
    (1_000_000, 10, "formula", ("survreg", "ols")),
    (10_000_000, 10, "formula", ()),
    (50_000, 201, "factor", ("survreg", "ols")),
    (60, 1, "quantile", ("surpyval",)),
]


def make_rows(size, columns, task, dist):
    """About 40% exact, and 20% each left-, interval- and right-censored."""
    rng = np.random.default_rng(size)
    data = {f"x{at}": rng.normal(size=size) for at in range(1, 2 if task == "factor" else columns)}
    location = 1 + sum(data.values()) * 0.3 / np.sqrt(max(len(data), 1))
    if task == "factor":
        data["group"] = 1.0 * rng.integers(columns - 1, size=size)
        location += 0.3 * np.sin(data["group"])
    noise = np.log(rng.exponential(size=size)) if dist == "weibull" else rng.normal(size=size)
    y, first = np.exp(location + 0.5 * noise), rng.uniform(1.5, 2.5, size)
    second, exact = first * 1.6, rng.random(size) < 0.4
    lower = np.select([exact, y <= first, y <= second], [y, 0, first], second)
    upper = np.select([exact, y <= first, y <= second], [y, first, second], np.inf)
    return {"lower": lower, "upper": upper, **data}


def measure(command, *arguments):
    done = subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{arguments[0]} failed:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def compare(case, dist, commands, budget):
    size, columns, task, others = case
    data = make_rows(size, columns, task, dist)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows")
        np.array(list(data.values())).tofile(path)
        found = {
            tool: measure(commands[tool], tool, path, ",".join(data), dist, task, budget)
            for tool in ("intervalml", *others)
            if tool in commands
        }
    ours = found.pop("intervalml")
    row = {"Work": f"{size:,} x {columns}, {task}", "Family": dist}
    row["ms"] = f"{1e3 * ours['seconds']:,.{2 if ours['seconds'] < 0.01 else 0}f}"
    row["Memory"] = f"{ours['bytes'] / (8 * size * columns):.1f}" if size >= 50_000 else ""
    for tool in ALL:
        row[tool] = f"{found[tool]['seconds'] / ours['seconds']:.3g}" if tool in found else ""
        answer = found.get(tool, {}).get("answer")
        if answer is not None and not np.isclose(answer, ours["answer"], rtol=1e-6, atol=1e-4):
            raise RuntimeError(f"{row['Work']}: {tool} found {answer}, and we {ours['answer']}.")
    return row


def show(table, name, write):
    """Print a benchmark's table, and if asked replace the one in the docs."""
    print(table.to_string(index=False))
    if write:
        table.to_csv(TABLE.with_name(f"speed-{name}.csv"), index=False)


def tabulate(name, description, compare, cases, argv, *, counted="rows", note=None):
    """The command of a benchmark with a row for each case. A case begins with its size."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--most", type=float, default=np.inf, help=f"the most {counted} to try")
    parser.add_argument("--write", action="store_true", help="replace the table in the docs")
    arguments = parser.parse_args(argv)
    cases = [case for case in cases if case[0] <= arguments.most]
    table = pd.DataFrame([compare(*case) for case in tqdm(cases, disable=None)])
    if note:
        print(note)
    show(table, name, arguments.write)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", metavar="PYTHON")
    parser.add_argument("--most", type=float, default=np.inf, help="the most rows to try")
    parser.add_argument("--budget", type=float, default=2, help="seconds of reruns for each time")
    parser.add_argument("--write", action="store_true", help="replace the table in the docs")
    arguments = parser.parse_args(argv)
    commands = dict.fromkeys(["intervalml", "ols"], (sys.executable, HERE / "worker.py"))
    if arguments.peers:
        commands |= dict.fromkeys(["lifelines", "surpyval"], (arguments.peers, HERE / "worker.py"))
    if shutil.which("Rscript"):
        commands["survreg"] = "Rscript", HERE / "worker.R"
    if absent := [tool for tool in ALL if tool not in commands]:
        print(f"Not timed: {', '.join(absent)}.")
    work = [
        (case, dist)
        for case in CASES
        for dist in ("weibull", "lognormal")[: 1 if case[2] == "quantile" else 2]
        if case[0] <= arguments.most
    ]
    rows = [compare(*each, commands, arguments.budget) for each in tqdm(work, disable=None)]
    table = pd.DataFrame(rows).rename(columns={"ols": "OLS"})
    print("The peers' times are multiples of ours, and memory is a multiple of the design's.")
    print(table.to_string(index=False))
    if arguments.write:
        table.to_csv(TABLE, index=False)


if __name__ == "__main__":
    main()
