"""A page as HTML that needs no network."""

import base64
from collections.abc import Mapping
from importlib import metadata, util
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


def _plotly() -> str:
    """The library's own script, from its package. Importing that would take longer than making the report."""
    spec = util.find_spec("plotly")
    assert spec is not None and spec.origin is not None
    script = (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    return script.replace("</script", "<\\/script")


def report_html(page: Page, images: Mapping[str, bytes]) -> str:
    drawings = {name: text.encode(errors="replace") for name, text in page.drawings.items()}
    encoded = {name: base64.b64encode(image).decode() for name, image in {**images, **drawings}.items()}
    plotly = _plotly() if any(section.explorer for section in page.sections) else ""
    template = _TEMPLATES.get_template("report.html")
    return template.render(page=page, images=encoded, plotly=plotly, version=metadata.version("fracocp"))


def summary_html(page: Page) -> str:
    """The answer and the brief tables, for a notebook."""
    return _TEMPLATES.get_template("summary.html").render(page=page)
