"""The command of a study that has several tables, each with a row for each design."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd
from tqdm import tqdm

from .coverage import TABLES


def run(description, studies, attempt, summarise, argv=None):
    """``studies`` has each table's study, its sizes by case, and its usual number of samples."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, help="the default is that of the table in the docs")
    parser.add_argument("--only", choices=studies)
    parser.add_argument("--write", action="store_true", help="replace the tables in the docs")
    arguments = parser.parse_args(argv)
    with ProcessPoolExecutor() as pool:
        for name in [arguments.only] if arguments.only else studies:
            (study, designs, samples), rows = studies[name], []
            for case, n in [(case, n) for case, sizes in designs.items() for n in sizes]:
                task, seeds = partial(attempt, study, case, n), range(arguments.samples or samples)
                results = tqdm(pool.map(task, seeds, chunksize=20), case, len(seeds), disable=None)
                rows += summarise(case, n, list(results))
            table = pd.DataFrame(rows)
            print(table.to_string(index=False), end="\n\n", flush=True)
            if arguments.write:
                table.to_csv(TABLES / f"{name}.csv", index=False)
