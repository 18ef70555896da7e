"""Times one tool on one file of rows, in a process of its own, and prints JSON.

It runs in the peers' environment too, so it imports only what the tool needs. Each tool gives a
function whose results are the standard errors and an answer that all tools must share.
"""

import json
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd


def intervalml(data, right, dist, task):
    import intervalml as iml

    model = {"weibull": iml.WeibullModel, "lognormal": iml.LogNormalModel}[dist]
    if task == "quantile":
        res = model(data[["lower", "upper"]]).fit()
        return lambda: (None, res.quantile(0.1).iat[0, 2])
    if task == "arrays":
        bounds, design = data.to_numpy()[:, :2], design_of(data)

    def run():
        if task == "arrays":
            res = model(bounds, design).fit()
        else:
            res = model.from_formula(f"Interval(lower, upper) ~ {right}", data).fit()
        return res.bse, res.llf

    return run


def design_of(data):
    covariates = pd.get_dummies(data.iloc[:, 2:], drop_first=True).to_numpy(float)
    return np.column_stack([np.ones(len(data)), covariates])


def ols(data, right, dist, task):
    from statsmodels.api import OLS

    y, design = np.log(np.where(data.lower > 0, data.lower, data.upper)), design_of(data)
    return lambda: (OLS(y, design).fit().bse, None)


def lifelines(data, right, dist, task):
    from lifelines import LogNormalAFTFitter, WeibullAFTFitter

    fitter = {"weibull": WeibullAFTFitter, "lognormal": LogNormalAFTFitter}[dist]
    data = data.assign(lower=np.maximum(data.lower, 1e-30))

    def run():
        res = fitter().fit_interval_censoring(data, "lower", "upper", formula=right)
        return res.standard_errors_, res.log_likelihood_

    return run


def surpyval(data, right, dist, task):
    import surpyval

    lower, upper = data.lower.to_numpy(), data.upper.to_numpy()
    flags = np.select([lower == upper, upper == np.inf, lower == 0], [0, 1, -1], 2)
    x = np.column_stack([np.where(flags == -1, upper, lower), np.where(flags == 1, lower, upper)])
    if task == "quantile":
        models = [surpyval.Weibull.fit(x, flags) for _ in range(3)]  # so that no run is cached
        return lambda: (None, np.ravel(models.pop().quantile_cb(0.1, method="lr"))[0])
    fitter = {"weibull": surpyval.WeibullAFT, "lognormal": surpyval.LogNormalAFT}[dist]
    design = design_of(data)[:, 1:]

    def run():
        res = fitter.fit(x, design, flags)
        return res.standard_errors(), res.log_likelihood

    return run


def main(tool, path, columns, dist, task, budget):
    names = columns.split(",")
    data = pd.DataFrame(dict(zip(names, np.fromfile(path).reshape(len(names), -1), strict=True)))
    if "group" in data:
        data["group"] = data["group"].astype(int).astype("category")
    run = globals()[tool](data, " + ".join(names[2:]), dist, task)
    times, most = [], 3 if (tool, task) == ("surpyval", "quantile") else 5000
    while len(times) < 2 or (sum(times) < float(budget) and len(times) < most):
        start = time.perf_counter()
        _, answer = run()
        times.append(time.perf_counter() - start)
    found = {"seconds": min(times), "answer": None if answer is None else float(answer)}
    if tool == "intervalml":
        tracemalloc.start()
        run()
        found["bytes"] = tracemalloc.get_traced_memory()[1]
    print(json.dumps(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
