"""Whether a cured fit finds the highest peak: ``python -m tests.studies.cure_peaks``.

Each default fit is set against fits from random starts. A seed fixes a sample's design, its rows
and its starts, so ``--first SEED --samples 1`` repeats one.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats
from tqdm import tqdm

import intervalml as iml

FAMILIES = {
    "weibull": (iml.WeibullModel, stats.gumbel_l),
    "lognormal": (iml.LogNormalModel, stats.norm),
    "loglogistic": (iml.LogLogisticModel, stats.logistic),
    "frechet": (iml.FrechetModel, stats.gumbel_r),
    "gamma": (iml.GammaModel, stats.loggamma(2)),
}
DESIGNS = {
    "family": list(FAMILIES),
    "susceptible": [20, 50, 200],  # the expected number, so that a large share leaves failures
    "share": [0, 0.1, 0.3, 0.6, 0.9, 0.99],
    "follow-up": [0.5, 0.8, 0.999],  # the quantile of the susceptible at which the study ends
    "rows": ["exact", "interval"],
    "location": ["1", "x"],
    "cure": ["1", "x"],
}
MOST_ROWS = 2000
VISITS = 6
SCALE = 0.7
TIE = 1e-4  # of log-likelihoods: far above the search's own error, and too small to move a limit
STEP = 20  # a slope of the logit at which the share leaps from 0 to 1 at some x, whose sd is 1


def draw(rng, design):
    law, share = FAMILIES[design["family"]][1], design["share"]
    size = min(round(design["susceptible"] / (1 - share)), MOST_ROWS)
    x = rng.normal(size=size).round(1)
    noise = law.rvs(size=size, random_state=rng)
    y = np.exp(0.5 * x * (design["location"] == "x") + SCALE * noise)
    y[rng.random(size) < special.expit(special.logit(share) + x * (design["cure"] == "x"))] = np.inf
    end = np.exp(SCALE * law.ppf(design["follow-up"])) * rng.choice([0.6, 0.8, 1], size)
    lower = upper = y
    if design["rows"] == "interval":
        upper = np.ceil(y / end * VISITS) / VISITS * end
        lower = np.maximum(upper - end / VISITS, 0)
    lower, upper = np.where(y > end, end, lower), np.where(y > end, np.inf, upper)
    return pd.DataFrame({"lower": lower, "upper": upper, "x": x})


def random_start(rng, names):
    """Wide of the truth in every parameter, with shares from 0.02 to 0.998."""
    ranges = {"Intercept": (-2, 3), "Cure[Intercept]": (-4, 6), "Cure[x]": (-4, 4)}
    return [rng.uniform(*ranges.get(name, (-1.5, 1.5))) for name in names]


def climb(model, start=None):
    """The height at which a fit ends, NaN if there is no maximum, and whether that is at a step."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            res = model.fit(start_params=start)
        except iml.NoMaximumError:
            return np.nan, False
    return res.llf, abs(res.params.get("Cure[x]", 0)) > STEP


def sample(seed):
    """A design, a model of rows drawn by it, and the generator that goes on to draw the starts."""
    rng = np.random.default_rng(seed)
    design = {name: levels[rng.integers(len(levels))] for name, levels in DESIGNS.items()}
    model = FAMILIES[design["family"]][0].from_formula(
        f"Interval(lower, upper) ~ {design['location']}",
        draw(rng, design),
        cure_formula=f"~ {design['cure']}",
    )
    return design, model, rng


def trial(seed, starts):
    design, model, rng = sample(seed)
    default = climb(model)[0]
    ends = [climb(model, random_start(rng, model.exog_names)) for _ in range(starts)]
    heights, is_step = map(pd.Series, zip(*ends, strict=True))
    return {
        "seed": seed,
        **design,
        "default": default,
        "best": heights.max(),
        "gap": heights.max() - default,
        "gap to a peak": heights[~is_step].max() - default,
        "lower": (heights < default - TIE).sum(),
        "refused": heights.isna().sum(),
    }


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--starts", type=int, default=15)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args(argv)
    seeds = range(arguments.first, arguments.first + arguments.samples)
    table = pd.DataFrame([trial(seed, arguments.starts) for seed in tqdm(seeds, disable=None)])
    is_missed, is_fitted = table["gap to a peak"] > TIE, table.default.notna()
    outcomes = {
        "No maximum": ~is_fitted,
        "A start found a higher peak": is_missed,
        "A start went higher only at a step": (table.gap > TIE) & ~is_missed,
    }
    for title, found in outcomes.items():
        if found.any():
            print(f"{title}:\n{table[found].to_string(index=False)}\n")
    outcomes["No start went higher"] = is_fitted & ~(table.gap > TIE)
    outcomes["Of all, some start ended lower"] = table.lower > 0
    counts = pd.DataFrame(outcomes).groupby("cure ~ " + table.cure).sum().T
    print(counts.rename_axis(columns=None).to_string())


if __name__ == "__main__":
    main()
