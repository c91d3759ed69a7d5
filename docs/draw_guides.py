"""Redraw the pages' pictures and rewrite the notebook: python docs/draw_guides.py [PAGE ...]"""

import contextlib
import sys
import tempfile
from pathlib import Path

import nbformat
import pages
from PIL import Image
from typer.testing import CliRunner

from fracocp.scenarios.command import app

_HEIGHT = 330


def command(*words: str):
    return CliRunner().invoke(app, words, catch_exceptions=False)


def picture(source: str) -> Image.Image:
    if source.startswith("example:") and not Path(source := source.removeprefix("example:")).exists():
        command("run", Path(source).parent.name, "--out", Path(source).parent.name)
    image = Image.open(source).convert("RGB")
    return image.resize((image.width * _HEIGHT // image.height, _HEIGHT), Image.Resampling.LANCZOS)


def side_by_side(images: list[Image.Image]) -> Image.Image:
    whole, left = Image.new("RGB", (sum(image.width for image in images), _HEIGHT)), 0
    for image in images:
        whole.paste(image, (left, 0))
        left += image.width
    return whole


if __name__ == "__main__":
    nbformat.write(pages.notebook(pages.WITH_NOTEBOOK.read_text("utf-8")), pages.WITH_NOTEBOOK.with_suffix(".ipynb"))
    for page in pages.PAGES:
        text = page.read_text("utf-8")
        if pages.FIGURE.search(text) and (page.stem in sys.argv[1:] or not sys.argv[1:]):
            print(page.name, flush=True)
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                pages.run_examples(text, command)
                for sources, target in pages.FIGURE.findall(text):
                    side_by_side(list(map(picture, sources.split()))).save(page.parent / target, optimize=True)
