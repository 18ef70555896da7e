"""How often ``gof`` rejects on irregular intervals: ``python -m tests.studies.fit_test_level``.

Every sample has its own seed, so the table does not depend on the number of processes.
"""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from tqdm import tqdm

import intervalml as iml

LEVEL = 0.1
REPS = (
    19  # a simulated p-value is at most 0.1 with just that chance if REPS + 1 is a multiple of 10
)
DISTANCES = ["kolmogorov-smirnov", "cramer-von-mises"]
SIZES = 30, 30, 100, 100, 300  # taken in turn
POWER_SIZE = 200


def between(y, visits):
    """The visits before and after each value. A visit at infinity did not take place."""
    before = visits < y[:, None]
    return np.column_stack(
        [np.where(before, visits, 0).max(axis=1), np.where(before, np.inf, visits).min(axis=1)]
    )


def two_inspections(rng, y):
    return between(y, rng.uniform(0, 2, (len(y), 2)))


def close_inspections(rng, y):
    return between(y, rng.uniform([0.1, 0.05], [1.6, 0.4], (len(y), 2)).cumsum(axis=1))


def random_gaps(rng, y):
    """Each unit comes 2 to 7 times."""
    visits = rng.uniform(0.1, 0.6, (len(y), 7)).cumsum(axis=1)
    return between(y, np.where(np.arange(7) < rng.integers(2, 8, (len(y), 1)), visits, np.inf))


def scheduled(rng, y):
    """Six visits near fixed dates, of which a fifth are missed."""
    visits = 0.3 * np.arange(1, 7) + rng.uniform(-0.04, 0.04, (len(y), 6))
    return between(y, np.where(rng.random(visits.shape) < 0.2, np.inf, visits))


def one_inspection(rng, y):
    return between(y, rng.uniform(0.1, 1.8, (len(y), 1)))


def partly_exact(rng, y):
    return np.where(rng.random((len(y), 1)) < 0.3, y[:, None], two_inspections(rng, y))


def exact_until_lost(rng, y):
    """Three in ten are seen exactly, if they fail before their last visit."""
    bounds = random_gaps(rng, y)
    return np.where((rng.random((len(y), 1)) < 0.3) & (bounds[:, 1:] < np.inf), y[:, None], bounds)


def too_low_to_quantify(rng, y):
    """A lab's "not detected", "detected" and measured values."""
    return np.where(y[:, None] > 0.7, y[:, None], between(y, np.tile([0.4, 0.7], (len(y), 1))))


DESIGNS = {
    "Two random inspections": two_inspections,
    "Two inspections close together": close_inspections,
    "Visits at random gaps": random_gaps,
    "Scheduled visits, jittered and missed": scheduled,
    "One inspection": one_inspection,
    "30% exact, the rest inspected twice": partly_exact,
    "30% exact until lost, the rest visited": exact_until_lost,
    "Exact only above a limit": too_low_to_quantify,
}


def rejections(name, is_true, seed):
    """Test a Weibull on one sample. Every second sample has a covariate."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), is_true, seed])
    n, has_covariate = SIZES[seed % len(SIZES)] if is_true else POWER_SIZE, seed % 2
    x = rng.normal(size=n) * has_covariate
    y = rng.weibull(2, n) if is_true else 0.8 * np.exp(0.35 * rng.logistic(size=n))
    exog = np.column_stack([np.ones(n), x]) if has_covariate else None
    model = iml.WeibullModel(DESIGNS[name](rng, y * np.exp(0.3 * x)), exog)
    case = {"design": name, "n": n, "covariate": has_covariate}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            pvalues = model.fit().gof(reps=REPS, rng=rng).pvalue[DISTANCES]
        except ValueError:  # no maximum, in the sample or in too many that are drawn from its fit
            return case
    return case | (pvalues <= LEVEL).astype(float).to_dict()


def rates(samples, by):
    groups = samples.groupby(by, sort=False)[DISTANCES]
    return groups.mean().round(3).assign(tested=groups.count().iloc[:, 0])


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300, help="of a true model, in each design")
    parser.add_argument("--power-samples", type=int, default=50, help="of a wrong one")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    arguments = parser.parse_args(argv)
    with ProcessPoolExecutor(arguments.processes) as pool:
        spread = map if arguments.processes == 1 else partial(pool.map, chunksize=20)

        def run(is_true, samples):
            found = []
            for name in DESIGNS:
                results = spread(partial(rejections, name, is_true), range(samples))
                found += tqdm(results, name, samples, leave=False, disable=None)
            return pd.DataFrame(found)

        true, wrong = run(True, arguments.samples), run(False, arguments.power_samples)
    for by in "design", "n", "covariate":
        print("Level", rates(true, by).to_string(), sep="\n", end="\n\n")
    print("Power", rates(wrong, "design").to_string(), sep="\n")
    return true, wrong


if __name__ == "__main__":
    main()
