"""A page as HTML that needs no network."""

import base64
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import jinja2

from .page import Page, shown

MAX_ROWS = 1000

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)
_TEMPLATES.filters["shown"] = shown
_TEMPLATES.globals["most_rows"] = MAX_ROWS


def report_html(page: Page, images: Mapping[str, bytes]) -> str:
    encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
    return _TEMPLATES.get_template("report.html").render(page=page, images=encoded, version=metadata.version("fracocp"))


def summary_html(page: Page) -> str:
    """The answer and the brief tables, for a notebook."""
    return _TEMPLATES.get_template("summary.html").render(page=page)
