import numpy as np
from matplotlib import pyplot

import intervalml as iml

rng = np.random.default_rng(2)
x = rng.uniform(0, 6, 150)
data = {"x": x, "y": np.exp(np.sin(x) + rng.normal(0, 0.6, 150))}
sizes = range(1, 13)
found = [
    iml.compare(f"Censored(y, left=0.5) ~ ns(x, {df})", data, "lognormal", cv=10).iloc[0]
    for df in sizes
]

figure, ax = pyplot.subplots(layout="constrained")
ax.plot(sizes, [each.llf / 150 for each in found], "o-", label="The fitted rows")
ax.plot(sizes, [each.log_score for each in found], "s-", label="Held-out rows, in ten folds")
ax.set(xlabel="Degrees of freedom of ns(x)", ylabel="Mean log score", xticks=sizes)
ax.legend()
