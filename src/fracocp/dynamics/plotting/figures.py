"""The look of every figure, and turning one into files."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
"""Okabe and Ito's palette, which readers with any colour vision can tell apart."""
GREY = "#666666"
_DASHES = ["-", (0, (5, 2)), (0, (1.5, 1.5)), (0, (6, 1.5, 1.5, 1.5))]
MAX_PANELS = 24
_LARGE = ((1e6, " M"), (1e9, " bn"))

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "image.cmap": "cividis",
    "savefig.dpi": 200,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "text.parse_math": False,  # a user's $ is a dollar sign
    "text.usetex": False,
}


def printable(text: str) -> str:
    """Without control characters, which could drive a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else "\ufffd" for char in text)


def line_style(position: int) -> dict[str, Any]:
    """Dashes differ along with colours, for print in black and white."""
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": _DASHES[position % len(_DASHES)]}


def label(text: str, width: int = 40) -> str:
    return textwrap.shorten(printable(text), width, placeholder="…") if " " in text[:width] else printable(text)[:width]


def _tick(value: float, _: object) -> str:
    """Each label stands alone: a common factor above the axis is easily missed, and would run into the title."""
    size, word = next(((size, word) for size, word in _LARGE if 1e3 * size > abs(value) >= size), (1, ""))
    return f"{value / size + 0.0:,.9g}{word}".replace("-", "−", 1 if value < 0 else 0)


def panels(
    figure: Any, titles: Sequence[str], across: str = "time", most_columns: int = 3, exact: bool = False
) -> list[Any]:
    """A grid of axes, one a title, at a journal's text width. If `exact`, it has just `most_columns` columns."""
    count = len(titles)
    columns = (
        2 if count == 4 and most_columns > 1 else min(count, most_columns if count <= 12 or most_columns < 3 else 4)
    )
    columns = most_columns if exact else columns
    rows = math.ceil(count / columns)
    figure.set_size_inches(7.0 if columns > 1 else 5.2, 0.4 + rows * {1: 2.8, 2: 2.4}.get(columns, 1.9))
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for k, (axis, title) in enumerate(zip(axes, titles, strict=True)):
        lines = textwrap.wrap(printable(title), 66 // columns, max_lines=2, placeholder="…")
        axis.set_title("\n".join(lines), loc="left", y=1)  # without y, Matplotlib measures every tick to place it
        axis.yaxis.set_major_formatter(_tick)
        if k + columns >= count:
            axis.set_xlabel(label(across))
    return axes


def legend(figure: Any, entries: Iterable[tuple[Any, str]]) -> None:
    pairs = list(entries)[:30]
    if pairs:
        names = [label(name, 50) for _, name in pairs]
        columns = max(min(len(pairs), int(figure.get_figwidth() * 13) // (max(map(len, names)) + 7)), 1)
        figure.set_figheight(figure.get_figheight() + 0.18 * (math.ceil(len(pairs) / columns) - 1))
        made = figure.legend(
            [handle for handle, _ in pairs],
            ["x" * len(name) for name in names],
            loc="outside upper center",
            ncols=columns,
        )
        for text, name in zip(made.get_texts(), names, strict=True):  # Matplotlib drops a label that begins with _
            text.set_text(name)


def with_plain_margins(figure: Any) -> None:
    """For a grid of plain panels. Counting letters is as good here as Matplotlib's measuring, and far quicker."""
    axes, (width, height) = figure.axes, figure.get_size_inches()
    rows, columns = axes[0].get_gridspec().get_geometry()
    letters = max(len(_tick(value, None)) for axis in axes for value in axis.yaxis.get_major_locator()())
    left, right, below = 0.15 + 0.078 * letters, 0.16, 0.45
    above = 0.08 + 0.17 * max(axis.get_title("left").count("\n") + 1 for axis in axes)
    key = figure.legends[0].get_window_extent().height / figure.dpi + 0.08 if figure.legends else 0.04
    inner = width / columns - left - right, (height - key) / rows - above - below
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left / width,
        below / height,
        1 - right / width,
        1 - (key + above) / height,
        (left + right) / inner[0],
        (above + below) / inner[1],
    )


def bars(axis: Any, values: dict[str, float], errors: Any = None, offset: float = 0.0, **style: Any) -> Any:
    names = list(values)
    axis.set_yticks(range(len(names)), [label(name, 22) for name in names])
    axis.axvline(0, color=GREY, linewidth=0.8)
    return axis.barh([k + offset for k in range(len(names))], list(values.values()), xerr=errors, **style)


def logarithmic(axis: Any, which: str = "y") -> None:
    """Matplotlib's own labels for a logarithmic axis need the mathematical text that is turned off."""
    from matplotlib import ticker

    getattr(axis, f"set_{which}scale")("log")
    scale = getattr(axis, f"{which}axis")
    scale.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    scale.set_minor_formatter(ticker.NullFormatter())


def drawn(draw: Callable[[Any], None]) -> Any:
    from matplotlib.figure import Figure

    class Shown(Figure):
        def _repr_png_(self) -> bytes:
            return _saved(self, "png")

    with _styled():
        figure = Shown(layout="constrained")
        draw(figure)
    return figure


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    import matplotlib as mpl

    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _saved(figure: Any, kind: str) -> bytes:
    stream = io.BytesIO()
    with _styled():
        # Left to savefig, each file would be laid out anew, and drawn twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(stream, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
    return stream.getvalue()


def rendered(draw: Callable[[Any], None], kinds: Sequence[str]) -> dict[str, bytes]:
    figure = drawn(draw)
    return {kind: _saved(figure, kind) for kind in kinds}
