import numpy as np

import intervalml as iml

rng = np.random.default_rng(2)
lives = np.array([np.full(60, 50), 150 * rng.weibull(1.1, 60), 52 * rng.weibull(6, 60)])
modes = np.array(["none", "seal", "rod"])
units = {"miles": lives.min(axis=0), "mode": modes[lives.argmin(axis=0)]}
seal = iml.survreg("Surv(miles, mode == 'seal') ~ 1", units)
rod = iml.survreg("Surv(miles, mode == 'rod') ~ 1", units)
iml.First(seal, rod).plot_probability()
