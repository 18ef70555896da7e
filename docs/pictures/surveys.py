import numpy as np
import pandas as pd
from matplotlib import pyplot

import intervalml as iml

rng = np.random.default_rng(0)
psu = np.arange(90).repeat(12)
survey = pd.DataFrame({"stratum": psu // 3, "psu": psu, "age": rng.integers(6, 80, 1080)})
place = rng.normal(0, 0.4, 30)[psu // 3] + rng.normal(0, 0.25, 90)[psu]
survey["lead"] = np.exp(0.01 * survey.age + place + rng.normal(0, 0.5, 1080))
survey["weight"] = rng.uniform(1000, 5000, 1080)
designs = {
    "Weights": {},
    "Weights and clusters": {"cluster": "psu"},
    "Weights, clusters and strata": {"cluster": "psu", "sampling_strata": "stratum"},
}

figure, ax = pyplot.subplots(figsize=(7, 2.2), layout="constrained")
for name, design in designs.items():
    call = "Censored(lead, left=1) ~ 1", survey, "lognormal"
    median = iml.survreg(*call, sampling_weights="weight", **design).quantile(0.5).iloc[0]
    ax.plot([median.lower, median.upper], [name, name], "C0", median.estimate, name, "C0o")
ax.set(xlabel="Median lead, with 95% limits", ylim=(2.5, -0.5))
