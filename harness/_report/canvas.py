"""Matplotlib as the reports use it: fixed layouts, few ticks, and text that stays text, in inline SVG."""

import io
import math
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._results.wording import printable

# The same colours are in style.css, for the legends.
INK, GREY, GRID, BLUE, PALE, RED, AMBER = "#1c2733", "#5b6875", "#e6eaee", "#1f5f9e", "#9dbcd9", "#b3261e", "#b26a00"
WIDTH = 8.6  # inches, which the page scales to its column
MOST_TICKS = 6
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser sets the text, so every script shows
    "text.parse_math": False,
    "path.simplify": False,
    "font.size": 9.5,
    "axes.edgecolor": "#b8c1ca",
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.unicode_minus": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": GRID,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
}

Arguments = ParamSpec("Arguments")
_settings_lock = threading.Lock()  # Matplotlib's settings are global


@contextmanager
def _styled(salt: str) -> Iterator[None]:
    """In the reports' style, whatever the user's own is."""
    with _settings_lock, matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")  # only for measuring
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(STYLE | {"svg.hashsalt": salt})
        yield


def as_png(draw: Callable[[], Figure]) -> bytes:
    with _styled(""):
        draw().savefig(file := io.BytesIO(), format="png", dpi=120)
    return file.getvalue()


def as_svg(draw: Callable[Arguments, Figure | None]) -> Callable[Arguments, Markup | None]:
    @wraps(draw)
    def drawn(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Markup | None:
        with _styled(draw.__name__):
            if (figure := draw(*arguments, **keywords)) is None:
                return None
            FigureCanvasSVG(figure).print_svg(text := io.StringIO())
        return Markup(_inlined(text.getvalue()))

    return drawn


def _inlined(svg: str) -> str:
    """Without the file's header, global style, fonts and repeated ids. Matplotlib has escaped the text."""
    box = re.findall(r'viewBox="[^"]*"', svg)[0]
    body = re.sub(r'(?<=<g) id="[^"]*"', "", svg[svg.index("<g ") :])
    body = re.sub(r"(<text style=\"[^\"]*?)font-family:[^;\"]*;?", r"\1", body)
    body = re.sub(r'(?<=<path d=")[^"]*', lambda path: re.sub(r"(\.\d)\d+|\n", r"\1", path[0]), body)
    return f'<svg {box} role="img">{body}'


def panels(count: int, height: float, left: float = 0.8, top: float = 0.15, right: float = 0.25) -> list[Axes]:
    """Side by side in a new figure. Lengths are in inches."""
    figure, bottom = Figure(figsize=(WIDTH, height), frameon=False), 0.5
    each = WIDTH / count
    boxes = [(index * each + left, bottom, each - left - right, height - bottom - top) for index in range(count)]
    made = [figure.add_axes((x / WIDTH, y / height, w / WIDTH, h / height)) for x, y, w, h in boxes]
    for axes in made:
        axes.locator_params(nbins=MOST_TICKS - 1)
        axes.grid(True)
        # Placed by hand, since measuring the tick labels would take as long as the rest.
        axes.xaxis.set_label_coords(0.5, -0.3 / (height - bottom - top))
        axes.yaxis.set_label_coords(-(left - 0.17) / (each - left - right), 0.5)
        axes.set_title("", y=1)
    return made


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def label(text: str, most: int = 44) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def with_unit(name: str, units: Mapping[str, str], most: int = 44) -> str:
    return f"{label(name, most)} ({label(units[name], 16)})" if units.get(name) else label(name, most)


def dots(axes: Axes, places: Any, colour: str, size: float = 3.0) -> None:
    """(n, 2) places as one path of round-capped stubs, which takes a fifth of the bytes of markers."""
    if len(places):
        stubs = np.repeat(np.asarray(places, dtype=float), 3, axis=0)
        stubs[2::3] = np.nan
        axes.plot(*stubs.T, color=colour, linewidth=size, solid_capstyle="round", snap=False)


class Decades:
    """A logarithmic scale that is drawn in exponents, so that 1e-300 fits. Zero goes to its low end."""

    def __init__(self, values: Iterable[float | None], least_span: float = 0.3) -> None:
        exponents = [math.log10(value) for value in values if value and 0 < value < math.inf]
        self.empty = not exponents
        low, high = min(exponents, default=0.0), max(exponents, default=0.0)
        room = max(0.1 * (high - low), (least_span - high + low) / 2)
        self.low, self.high = low - room, high + room

    def __call__(self, value: float) -> float:
        return min(max(math.log10(value), self.low), self.high) if value > 0 else self.low

    def each(self, values: Iterable[float]) -> list[float]:
        return [self(value) for value in values]

    def apply(self, axes: Axes, side: str, form: str = "e") -> None:
        ticks = self._ticks()
        texts = [_tick(10.0**tick) if form == "e" else f"{10.0**tick:.4g}" for tick in ticks]
        getattr(axes, f"set_{side}ticks")(ticks, texts)
        getattr(axes, f"set_{side}lim")(self.low, self.high)

    def _ticks(self) -> Sequence[float]:
        span = self.high - self.low
        if span > 2.4:
            ticks = list(MaxNLocator(MOST_TICKS, integer=True).tick_values(self.low, self.high))
        elif span > 0.8:
            steps = (1, 3) if span > 1.7 else (1, 2, 5)
            ticks = [math.floor(self.low) + decade + math.log10(step) for decade in range(4) for step in steps]
        else:
            first = 10 ** (self.low % 1)
            even = MaxNLocator(MOST_TICKS - 1, steps=[1, 2, 5, 10]).tick_values(first, first * 10**span)
            ticks = [math.floor(self.low) + math.log10(value) for value in even if value > 0]
        return [tick for tick in ticks if self.low <= tick <= self.high and -307 < tick < 308]


def _tick(value: float) -> str:
    return re.sub(r"\.?0*e", "e", f"{value:.2e}")
