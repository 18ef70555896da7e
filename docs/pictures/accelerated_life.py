import numpy as np

import intervalml as iml

celsius = np.repeat([85, 105, 125], [40, 20, 10])
noise = np.random.default_rng(1).normal(0, 0.5, 70)
life = np.exp(-13.5 + 0.7 * 11604.5 / (celsius + 273.15) + noise)
test = {"celsius": celsius, "hours": np.minimum(life, 8000), "failed": life < 8000}
res = iml.survreg("Surv(hours, failed) ~ arrhenius(celsius)", test, "lognormal")
res.plot_effect("celsius", "quantile", [0.01, 0.5], over=(50, 130))
