from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy import stats

import intervalml as iml
from intervalml._diagnostics import npmle
from intervalml._report.plots.data_plots import _band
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


FLEET = pd.DataFrame(
    {"km": [900, 2100, 2600, 4400, 5000], "failed": [1, 1, 1, 1, 0], "cars": [1, 2, 1, 1, 395]}
)


def fleet(data=FLEET):
    return iml.survreg("Surv(km, failed) ~ 1", data, weights="cars")


def marks(figure):
    """The place and the size of each."""
    lines = [x for x in figure.axes[0].lines if x.get_marker() != "None"]
    return np.vstack([[(*xy, x.get_markersize()) for xy in x.get_xydata()] for x in lines])


def test_residuals_of_counted_rows_are_those_of_the_units():
    units = FLEET.loc[FLEET.index.repeat(FLEET.cars)].reset_index(drop=True).assign(cars=1)
    close(marks(fleet().plot_residuals(rng=4)), marks(fleet(units).plot_residuals(rng=4)), 1e-5)


def test_a_mark_for_many_units_is_larger():
    assert marks(fleet().plot_residuals("deviance"))[:, 2].tolist() == [5, 5, 5, 6, 15]
    _, y, size = marks(fleet(FLEET.assign(cars=[1, 2, 1, 1, 4e9])).plot_residuals()).T
    assert len(y) < 2100
    assert stats.kstest(y[size == size.max()], "norm").pvalue > 0.01
    assert (size < size.max()).sum() == 4


@pytest.mark.parametrize("questions", [{}, {"cdf": 3000}])
def test_the_reports_checks_are_filled_by_rare_failures(tmp_path, monkeypatch, questions):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    fleet().report(tmp_path / "page.html", **questions)
    for figure in figures[-2:]:
        (ax,), points = figure.axes, line(figure, "Nonparametric").get_xydata()
        shares = (ax.transData - ax.transAxes).transform(points)
        assert (np.nanmax(shares, axis=0) - np.nanmin(shares, axis=0) > 0.35).all()


def small_axes(inches=4.0):
    figure = Figure((inches, 3), layout="constrained")
    FigureCanvasAgg(figure)
    return figure.subplots()


def assert_labels_have_room(figure):
    figure.canvas.draw()
    (ax,) = figure.axes
    low, high = ax.get_xlim()
    labels = [x for x in ax.get_xticklabels() if low <= x.get_position()[0] <= high]
    assert len({x.get_text() for x in labels}) == len(labels) > 1
    for a, b in pairwise(labels):
        if a.get_rotation() in (0, 90):
            assert b.get_window_extent().x0 > a.get_window_extent().x1
        else:  # parallel lines of text, which must be further apart than they are high
            (x0, _), (x1, _) = ax.transData.transform([a.get_position(), b.get_position()])
            height = a.get_fontsize() * (1 + a.get_text().count("\n")) * figure.dpi / 72
            assert (x1 - x0) * np.sin(np.radians(a.get_rotation())) > 1.1 * height


@pytest.mark.parametrize("inches", [3.5, 6.4])
@pytest.mark.parametrize(
    ("centre", "spread"), [(3e-4, 1.2), (2e-3, 0.1), (9e4, 1), (6e5, 0.2), (4e6, 1e-4), (1, 9)]
)
def test_the_labels_of_numbers_have_room(centre, spread, inches):
    y = stats.lognorm.ppf(np.linspace(0.02, 0.98, 25), spread, scale=centre)
    res = iml.LogNormalModel(y).fit()
    assert_labels_have_room(res.plot_probability(small_axes(inches), alpha=None))
    assert_labels_have_room(res.plot_cdf(small_axes(inches), alpha=None))
    assert_labels_have_room(res.plot_hazard(ax=small_axes(inches), method="wald"))
    assert_labels_have_room(res.profile(quantile=0.5).plot(ax=small_axes(inches)))
    assert_labels_have_room(iml.turnbull(y, y).plot(ax=small_axes(inches)))


@pytest.mark.parametrize("count", [2, 4, 7, 15, 48])
@pytest.mark.parametrize("stem", ["", "WAREHOUSE_", "The $5 or $10 line of the north plant, no. "])
def test_the_labels_of_levels_have_room(rng, stem, count):
    data = {"site": [f"{stem}s{at}" for at in range(count)] * 3, "y": rng.normal(size=3 * count)}
    res = iml.survreg("y ~ site", data, "normal")
    assert_labels_have_room(res.plot_residuals(against="site", ax=small_axes()))
    figure = res.plot_effect("site", ax=small_axes(), method="wald")
    assert_labels_have_room(figure)


def test_ticks_that_the_caller_chose_stay():
    ax = small_axes()
    ax.set_xticks(np.arange(0, 5001, 250))
    assert len(fleet().plot_cdf(ax).axes[0].get_xticks()) == 21
