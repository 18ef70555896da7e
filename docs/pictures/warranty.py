import io

import pandas as pd

import intervalml as iml

text = """\
lot,shipped,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep
Jan,1286,0,3,3,5,3,3,3,3,3
Feb,851,,1,2,1,4,4,4,2,4
Mar,907,,,2,1,0,2,3,3,4
Apr,942,,,,1,2,2,5,6,4
May,908,,,,,1,3,6,1,3
Jun,1280,,,,,,0,2,2,7
Jul,1321,,,,,,,3,3,1
Aug,1149,,,,,,,,3,3
Sep,823,,,,,,,,,1"""
rows = iml.from_nevada(pd.read_csv(io.StringIO(text), index_col="lot"))
res = iml.survreg("Interval(lower, upper) ~ 1", rows, weights="count")
res.plot_forecast(12, until=12, alpha=0.1).axes[0].set(xlabel="Months from now")
