import numpy as np
import pandas as pd
from matplotlib import pyplot

import intervalml as iml

rng = np.random.default_rng(3)
kind = rng.integers(0, 3, 400)
age = rng.normal(62 - 4 * kind, 7).round()
onset = 9 * np.exp(-0.03 * (age - 60) - 0.3 * kind) * rng.weibull(1.5, 400)
cohort = pd.DataFrame({"age": age, "lower": np.floor(onset).clip(max=10)})
cohort["upper"] = np.where(onset < 10, np.ceil(onset), np.inf)
cohort["smoking"] = pd.Categorical.from_codes(kind, ["never", "former", "current"])
*crude, adjusted = (
    iml.survreg(f"Interval(lower, upper) ~ {terms}", cohort)
    for terms in ("smoking", "I(age / 10)", "smoking + I(age / 10)")
)
frame = iml.table({"Crude": crude, "Adjusted": adjusted}, "hazard_ratios").as_frame()

figure, ax = pyplot.subplots(figsize=(7, 2.8), layout="constrained")
for name, shift in ("Crude", -0.12), ("Adjusted", 0.12):
    rows = frame.loc[name]
    bars = rows.estimate - rows.lower, rows.upper - rows.estimate
    ax.errorbar(rows.estimate, np.arange(3) + shift, xerr=bars, fmt="o", label=name)
ax.axvline(1, color="grey", linewidth=0.8)
ax.set(xscale="log", xlabel="Hazard ratio, with 95% limits", ylim=(2.5, -0.5))
ax.set_xticks([1, 1.5, 2, 3], ["1", "1.5", "2", "3"])
ax.set_yticks(range(3), ["Former smoker", "Current smoker", "Age, per ten years"])
ax.minorticks_off()
ax.legend()
