"""The coverage of limits from pooled studies: ``python -m tests.studies.pooling``.

Each study has 20 to 200 lognormal values with a log sd of 0.5, and its own normal effect on the
log. Every second study gives its median and quartiles, and the others their median and range.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import intervalml as iml

from .running import run

FORMULA = "Range(minimum, maximum, n, median=median, q1=q1, q3=q3) ~ 1"
SIGMA = 0.5
SDS = {
    "Studies alike": 0.0,
    "An sd of 0.1 between studies": 0.1,
    "An sd of 0.3 between studies": 0.3,
}


def sample(sd, size, rng):
    n = rng.integers(20, 201, size)
    values = (rng.lognormal(rng.normal(0, sd), SIGMA, each) for each in n)
    found = np.array([np.quantile(each, [0, 0.25, 0.5, 0.75, 1]) for each in values])
    found[::2, [0, 4]] = found[1::2, [1, 3]] = np.nan
    studies = pd.DataFrame(found, columns=["minimum", "q1", "median", "q3", "maximum"])
    return studies.assign(n=n, study=np.arange(size))


def covers(case, size, rng):
    """By what is estimated and how. The last is the manual's interval for a new study's mean."""
    studies, truth = sample(SDS[case], size, rng), np.exp(SIGMA**2 / 2)
    plain = iml.survreg(FORMULA, studies, "lognormal").mean(method="profile").iloc[0]
    res = iml.survreg(FORMULA + " + (1 | study)", studies, "lognormal")
    typical = res.mean(level="typical").iloc[0]
    spread = np.hypot(res.params["sd(Intercept | study)"], typical.se / typical.estimate)
    distance = np.log(truth / typical.estimate) + rng.normal(0, SDS[case])
    return {
        "As one distribution": plain.lower <= truth <= plain.upper,
        "A typical study": typical.lower <= truth <= typical.upper,
        "A new study": abs(distance) <= stats.t.ppf(0.975, size - 2) * spread,
    }


def attempt(study, case, n, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return study(case, n, np.random.default_rng([seed, n]))


def summarise(case, n, results):
    shares = pd.DataFrame(results).mean()
    return [{"Case": case, "n": n, "method": x, "coverage": f"{y:.3f}"} for x, y in shares.items()]


def main(argv=None):
    run(
        __doc__,
        {"pooling": (covers, dict.fromkeys(SDS, (5, 10, 30)), 1000)},
        attempt,
        summarise,
        argv,
    )


if __name__ == "__main__":
    main()
