import numpy as np
import pytest
from scipy import stats

import intervalml as iml
from intervalml._diagnostics import npmle
from intervalml._report.plots.probability_plots import _band
from intervalml.models import DISTRIBUTIONS

from ..studies.coverage import binned
from ..support import BOUNDS, close


def line(figure, label):
    figure.canvas.draw()
    (found,) = (each for each in figure.axes[0].lines if label in each.get_label())
    return found


@pytest.mark.parametrize("dist", DISTRIBUTIONS)
def test_the_fit_is_straight_on_its_own_paper(cosmesis, dist):
    res = iml.survreg(BOUNDS + "1", cosmesis, dist)
    figure = res.plot_probability(alpha=None)
    t, p = line(figure, "fit").get_data()
    close(p, res.get_distribution().cdf(t), 1e-8)
    x, y = figure.axes[0].transData.transform(np.column_stack([t, p])[p < 1 - 1e-6]).T
    close(y, np.polyval(np.polyfit(x, y, 1), x), atol=1e-4)


def test_points_are_at_the_ends_of_bins_and_halfway_up_jumps():
    binned = iml.WeibullModel([[0, 1], [1, 2], [2, 3], [3, np.inf]], weights=[2, 3, 4, 1]).fit()
    close(line(binned.plot_probability(), "Nonp").get_data(), [1, 2, 3, 0.2, 0.5, 0.9])
    written = iml.survreg("y ~ 1", {"y": ["<0.5", "1.10", "2.30", "4.00"]})
    found = line(written.plot_probability(), "Nonp").get_data()
    close(found, [0.5, 1.1, 2.3, 4, 2 / 8, 3 / 8, 5 / 8, 7 / 8])


def test_limits_groups_and_overlay(cosmesis):
    res, other = (iml.survreg(BOUNDS + "treatment", cosmesis, x) for x in ("weibull", "lognormal"))
    figure = res.plot_probability(other=other, bands=True)
    assert line(figure, "treatment = radiotherapy +")
    t, p = line(figure, "Log Normal").get_data()
    where = {"treatment": "radiotherapy + chemotherapy"}
    close(p, other.predict(where, "cdf", t=t))
    corners = figure.axes[0].collections[1].get_paths()[0].vertices
    close(np.unique(corners[corners[:, 0] == t[0], 1]), res.cdf(t[0], where)[["lower", "upper"]])
    with pytest.raises(ValueError, match="more covariates"):
        iml.survreg(BOUNDS + "1", cosmesis).plot_cdf(other=res)


def test_truncated_points_meet_the_line(rng):
    y, x = rng.normal(size=20_000), rng.normal(size=20_000)
    data = {"y": (y + x)[y + x > 0], "x": x[y + x > 0], "e": y[y + x > 0]}
    for formula, entry in ("y ~ x", 0), ("y ~ 1", 0):
        res = iml.survreg(formula, data, "normal", truncation=(entry, None))
        t, p = line(res.plot_probability(alpha=None), "Nonparametric").get_data()
        law = stats.norm() if "x" in formula else res.get_distribution()
        close(p, law.cdf(t), atol=0.03)


@pytest.mark.parametrize("grouped", [False, True])
def test_bands_hold_the_whole_curve(rng, grouped):
    held = 0
    for _ in range(200):
        y = rng.random(300)
        found = npmle.estimate(*(binned(y, np.linspace(0.1, 0.9, 9)).T if grouped else (y, y)))
        middle = (found.cdf[:-1] > 0.05) & (found.cdf[:-1] < 0.95)
        low, high = _band(found, 0.2)
        held += ((low <= found.upper[:-1]) & (found.upper[:-1] <= high))[middle].all()
    assert 0.78 < held / 200 < 0.97


def test_boxes_show_where_the_estimate_is_not_unique():
    (boxes,) = iml.turnbull([0, 1, 3], [2, 2.5, 3]).plot().axes[0].collections
    (box,) = boxes.get_paths()
    close(box.get_extents().get_points(), [1, 0, 2, 2 / 3])


@pytest.mark.parametrize("plot", ["plot_probability", "plot_cdf", "plot_residuals"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (BOUNDS + "x + strata(arm)", {"weights": "count", "dist": "t"}),
        (BOUNDS + "g + cluster(id)", {"offset": "arm", "scale": 1}),
        (BOUNDS + "arm", {"sampling_weights": "count", "dist": "gamma"}),
        ("Surv(time / 4, time, status) ~ 1", {"dist": "loglaplace"}),
        ("Range(time / 3, time, 20) ~ x", {}),
        ("Range(time / 3, time, 20, step=0.01) ~ arm", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The nonparametric estimate has no mass")
def test_every_kind_of_fit_draws(sim, plot, formula, options):
    figure = getattr(iml.survreg(formula, sim, **options), plot)()
    figure.canvas.draw()
    (ax,) = figure.axes
    assert ax.get_xlabel()
    assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    assert sum(np.isfinite(each.get_xydata().astype(float)).all(1).sum() for each in ax.lines) > 20
