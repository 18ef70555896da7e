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


def height(model, start=None):
    """The log-likelihood at which a fit ends, or NaN if it finds that there is no maximum."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return model.fit(start_params=start).llf
        except iml.NoMaximumError:
            return np.nan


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
    default = height(model)
    others = pd.Series([height(model, random_start(rng, model.exog_names)) for _ in range(starts)])
    return {
        "seed": seed,
        **design,
        "default": default,
        "best": others.max(),
        "gap": others.max() - default,
        "lower": (others < default - TIE).sum(),
        "refused": others.isna().sum(),
    }


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--starts", type=int, default=15)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args(argv)
    seeds = range(arguments.first, arguments.first + arguments.samples)
    table = pd.DataFrame([trial(seed, arguments.starts) for seed in tqdm(seeds, disable=None)])
    refused, missed = table[table.default.isna()], table[table.gap > TIE]
    fitted = table[table.default.notna()]
    print(f"Of {len(table)} samples, {len(refused)} had no maximum, and {len(fitted)} were fitted.")
    print(f"A random start ended higher in {len(missed)}, and lower in {(fitted.lower > 0).sum()}.")
    print(f"The best start ended level with the default in {(fitted.gap.abs() <= TIE).sum()}.")
    for title, rows in ("Missed", missed), ("No maximum", refused):
        if len(rows):
            print(f"\n{title}:\n{rows.to_string(index=False)}")


if __name__ == "__main__":
    main()
