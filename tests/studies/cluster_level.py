"""The level of Wald's test by number of clusters: ``python -m tests.studies.cluster_level``.

Each cluster has 20 Weibull lives with a shared normal effect, about a fifth of them censored. Some
clusters are treated, to no effect, and the table has the share of 5% tests that find one.
"""

import sys
import warnings

import numpy as np

import intervalml as iml

SIZE = 20
DESIGNS = [(n, n // 2) for n in (4, 8, 12, 20, 30, 40, 50, 100)] + [(50, 5), (50, 2)]


def rejects(n_clusters, n_treated, rng):
    cluster = np.arange(n_clusters).repeat(SIZE)
    life = np.exp(rng.normal(0, 0.4, n_clusters))[cluster] * rng.weibull(1.5, len(cluster))
    bounds = np.column_stack([np.minimum(life, 1.5), np.where(life < 1.5, life, np.inf)])
    design = np.column_stack([np.ones(len(life)), cluster < n_treated])
    res = iml.WeibullModel(bounds, design).fit(cov_type="cluster", cov_kwds={"groups": cluster})
    return res.pvalues[1] < 0.05


def main(reps=4000):
    warnings.simplefilter("ignore")
    print("clusters treated rejected")
    for design in DESIGNS:
        rng = np.random.default_rng(design)
        level = np.mean([rejects(*design, rng) for _ in range(reps)])
        print(f"{design[0]:8} {design[1]:7} {level:8.1%}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
