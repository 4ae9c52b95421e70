"""Drawing the user's names: as plain text, and inside the figure."""

from collections.abc import Iterable
from os.path import commonprefix
from typing import Any

import numpy as np

from .._extras import import_extra

# Between dollar signs matplotlib would otherwise read mathematics.
PLAIN = {"parse_math": False, "usetex": False}
# The share of the axes' width that the names beside it may take.
_NAME_SHARE = 0.5
# A legend entry's line and padding, in units of its font size.
_HANDLE_WIDTH = 5.0
_MOST_LEGEND_COLUMNS = 4
# The share of the figure left free beside text, whose width varies with the resolution.
_MARGIN = 0.02


def _font(size: Any) -> Any:
    return import_extra("matplotlib.font_manager").FontProperties(size=size)


def _width(text: str, size: Any) -> float:
    """The width of a line of text, in points."""
    measure = import_extra("matplotlib.textpath").text_to_path
    return measure.get_text_width_height_descent(text, _font(size), ismath=False)[0]


def axes_width(ax: Any) -> float:
    """Return the width of the axes, in points."""
    return ax.bbox.width * 72 / ax.figure.dpi


def _elide(text: str, room: float, size: Any) -> str:
    """Cut out the middle of a text, until it fits in ``room`` points."""
    shown, kept = text, len(text)
    while kept > 2 and (width := _width(shown, size)) > room:
        kept = max(2, min(kept - 1, int(kept * room / width)))
        tail = kept // 3
        shown = f"{text[: kept - tail]}…{text[len(text) - tail :]}"
    return shown


def shorten(names: Iterable[Any], room: float, size: Any) -> list[str]:
    """Return each name as one line of at most ``room`` points, still told apart."""
    texts = [" ".join(str(name).splitlines()) for name in names]
    shown = [_elide(text, room, size) for text in texts]
    for clash in {each for each in shown if shown.count(each) > 1}:
        alike = [i for i, each in enumerate(shown) if each == clash]
        common = commonprefix([texts[i] for i in alike])
        if any(texts[i] != common for i in alike):
            # They differ in the part that was cut, so they start at that word.
            start = max(common.rfind(" "), common.rfind("_")) + 1 or len(common)
            for i in alike:
                shown[i] = _elide("…" + texts[i][start:], room, size)
    return shown


def name_rows(ax: Any, names: Any, share: float = _NAME_SHARE) -> None:
    """Write names beside the rows 0, 1, ... of the axes, from the top."""
    size = import_extra("matplotlib").rcParams["ytick.labelsize"]
    shown = shorten(names, share * axes_width(ax), size)
    ax.set_yticks(np.arange(len(shown)), shown, **PLAIN)
    ax.set_ylim(len(shown) - 0.4, -0.6)


def legend_above(ax: Any, handles: list[Any]) -> None:
    """Put a legend over the axes, in as many columns as its names leave room for."""
    room, handle = axes_width(ax), _HANDLE_WIDTH * _font("small").get_size_in_points()
    names = shorten([each.get_label() for each in handles], room / 2 - handle, "small")
    widest = handle + max(_width(name, "small") for name in names)
    legend = ax.legend(
        handles,
        [" "] * len(handles),  # A name that starts with "_" would be left out.
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=int(np.clip(room // widest, 1, _MOST_LEGEND_COLUMNS)),
        frameon=False,
        fontsize="small",
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)


def keep_inside(ax: Any) -> None:
    """Shrink the axes until their text is in the figure, if no layout engine will."""
    if ax.figure.get_layout_engine() is not None:
        return
    text = ax.get_tightbbox().transformed(ax.figure.transSubfigure.inverted())
    box = ax.get_position()
    left, top = max(0.0, _MARGIN - text.x0), max(0.0, text.y1 + _MARGIN - 1)
    if left < box.width and top < box.height and (left or top):
        ax.set_position([box.x0 + left, box.y0, box.width - left, box.height - top])
        ax.set_in_layout(True)  # A later tight_layout may still move them.
