import numpy as np
import pandas as pd

import intervalml as iml

rng = np.random.default_rng(3)
day = rng.integers(1, 366, 150)
level = np.exp(-1.8 + 2 * np.exp(-(((day - 150) / 55) ** 2)) + rng.normal(0, 0.5, 150))
river = pd.DataFrame({"day": day, "herbicide": [f"{x:.2f}" if x > 0.2 else "<0.2" for x in level]})
ax = iml.survreg("herbicide ~ s(day)", river, "lognormal").plot_effect("day").axes[0]
ax.set(xlabel="Day of the year", ylabel="Median concentration")
