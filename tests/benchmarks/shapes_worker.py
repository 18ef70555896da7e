"""Times lifelines' cured or spline fit of right-censored rows, in its own environment."""

import json
import sys
import time

import numpy as np
import pandas as pd


def main(model, path, knots):
    from lifelines import MixtureCureFitter, SplineFitter, WeibullFitter

    data, times = pd.read_csv(path), []
    for _ in range(3):
        is_cured = model == "cured"
        fitter = MixtureCureFitter(WeibullFitter()) if is_cured else SplineFitter(json.loads(knots))
        start = time.process_time()
        # It works out curves at every time of its timeline, which our fit does not do.
        fitter.fit(data.lower, np.isfinite(data.upper), timeline=[1.0])
        times.append(time.process_time() - start)
    print(json.dumps({"seconds": min(times), "answer": float(fitter.log_likelihood_)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
