"""Redraw the gallery's pictures, or those of the examples that are named: python docs/draw_gallery.py [NAME ...]

The picture gallery/EXAMPLE.FIGURE.png is the figure of that name from that example's report.
"""

import re
import sys
from pathlib import Path

import fracocp

HERE = Path(__file__).parent
ANALYSED = ("bifurcation", "stability-map", "elasticities")


def pictures() -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, figure in re.findall(r"gallery/([\w-]+)\.([\w-]+)\.png", (HERE / "gallery.md").read_text("utf-8")):
        found.setdefault(name, []).append(figure)
    return found


def result_of(name: str, figures: list[str]):
    return (fracocp.analyse if figures[0].startswith(ANALYSED) else fracocp.run)(fracocp.load(name))


if __name__ == "__main__":
    for name, figures in pictures().items():
        if name in sys.argv[1:] or not sys.argv[1:]:
            result = result_of(name, figures)
            print(name, "trusted" if result.trusted else "not trusted", flush=True)
            for figure in figures:
                result.plot(figure).savefig(HERE / "gallery" / f"{name}.{figure}.png", dpi=100)
