"""A legend that covers none of the data."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import collections, path, transforms

from .ticks import in_font

_PADDING = 4.0  # pixels around a legend that must be clear too, since a mark has a size
_BELOW = 34.0  # points from the axes down to a legend, which clears the ticks and the label
_MOST_COLUMNS = 4


def _covers_data(ax: Any) -> bool:
    """Whether the legend lies on a line or a mark. A shaded band can be read through it."""
    box = ax.get_legend().get_window_extent().padded(_PADDING)
    with np.errstate(all="ignore"):
        for line in ax.lines:
            if line.get_transform() is not ax.transData:  # a rule across the whole plot
                continue
            points = ax.transData.transform(line.get_xydata())
            is_joined = line.get_linestyle() not in ("", "None")
            if box.count_contains(points) or (is_joined and _crosses(points, box)):
                return True
        for each in ax.collections:
            if isinstance(each, collections.PathCollection):
                if box.count_contains(ax.transData.transform(each.get_offsets())):
                    return True
            elif isinstance(each, collections.LineCollection) and any(
                _crosses(ax.transData.transform(x), box) for x in each.get_segments() if len(x)
            ):
                return True
    return False


def _crosses(points: Any, box: Any) -> bool:
    return bool(
        path.Path(points[np.isfinite(points).all(axis=1)]).intersects_bbox(box, filled=False)
    )


def _again(ax: Any, **place: Any) -> Any:
    """The same legend in another place."""
    old = ax.get_legend()
    texts, title = old.get_texts(), old.get_title()
    new = ax.legend(
        old.legend_handles,
        [text.get_text() for text in texts],
        title=title.get_text() or None,
        title_fontproperties=title.get_fontproperties(),
        prop=texts[0].get_fontproperties(),
        labelcolor=texts[0].get_color(),
        alignment="left",
        **{"frameon": old.get_frame_on(), **place},
    )
    new.get_title().set_color(title.get_color())
    frame = old.get_frame()
    new.get_frame().set(facecolor=frame.get_facecolor(), edgecolor=frame.get_edgecolor())
    new.set_in_layout(old.get_in_layout())
    return new


def move_inside(ax: Any) -> Any:
    return _again(ax, loc="best")


def move_off_data(ax: Any) -> bool:
    """Move the legend to a clear corner, or else below the axes. It says whether it went below.

    Only a figure with a layout engine makes room there. In any other, the best corner has to do.
    """
    legend = ax.get_legend()
    texts = [] if legend is None else legend.get_texts()
    # Measuring a letter that the font lacks would warn of it before the plot is drawn.
    can_measure = all(
        in_font(x.get_text(), x.get_fontproperties(), "") == x.get_text() for x in texts
    )
    if not (texts and can_measure and _covers_data(ax)):
        return False
    width = move_inside(ax).get_window_extent().width
    if not _covers_data(ax) or ax.figure.get_layout_engine() is None:
        return False
    lowered = transforms.offset_copy(ax.transAxes, ax.figure, y=-_BELOW, units="points")
    columns = int(np.clip(ax.bbox.width // width, 1, _MOST_COLUMNS))
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": lowered}
    _again(ax, ncols=columns, frameon=False, borderaxespad=0, **place).set_in_layout(True)
    return True
