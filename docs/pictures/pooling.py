import io

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy import stats

import intervalml as iml

text = """\
study,n,minimum,q1,median,q3,maximum
A,142,,17.2,24.6,33.9,
B,38,6.1,,15.8,,47.5
C,87,,22.4,31.0,45.3,
D,55,7.9,,22.3,,81.0
E,190,,10.1,14.4,19.8,
F,24,12.5,,29.7,,74.2
G,113,,14.9,20.1,28.8,
H,64,5.2,,18.5,,55.9
I,76,,26.5,36.2,52.7,
J,45,8.8,,25.4,,69.3"""
studies = pd.read_csv(io.StringIO(text))
formula = "Range(minimum, maximum, n, median=median, q1=q1, q3=q3) ~ 1"
res = iml.survreg(formula + " + (1 | study)", studies, "lognormal")

typical = res.mean(level="typical").iloc[0]
spread = np.hypot(res.params["sd(Intercept | study)"], typical.se / typical.estimate)
new = typical.estimate * np.exp(stats.t.ppf([0.025, 0.975], len(studies) - 2) * spread)
own = iml.fit_groups(formula, studies, "study", "lognormal", mean=True, method="profile").table
rows = {f"Study {x.study}": x for x in own[own.term == "mean"].itertuples()}
rows["Pooled as one distribution"] = iml.survreg(formula, studies, "lognormal").mean().iloc[0]
rows["A typical study"] = typical

figure, ax = pyplot.subplots(figsize=(7, 4.5), layout="constrained")
for name, row in rows.items():
    style = "C0s" if name.startswith("Study") else "kD"
    ax.plot([row.lower, row.upper], [name, name], style[:-1], row.estimate, name, style)
ax.plot(new, ["A new study"] * 2, "C1", linewidth=4)
ax.axvline(typical.estimate, color="grey", linewidth=0.8, zorder=0)
ax.set_xlabel("Mean, with 95% limits")
ax.invert_yaxis()
