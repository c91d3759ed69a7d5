"""The examples in the README and the manual run, their links lead somewhere, and the public names are documented."""

import inspect
import re
import tomllib
from pathlib import Path

import draw_gallery
import nbformat
import pages
import pytest
from known import ROOT
from public_names import public

from fracocp.scenarios.examples import bundled_examples

QUICKER = {"worked-fits": ["--set=fit.intervals=none", "--set=fit.holdout=0"]}


@pytest.mark.parametrize("page", pages.PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}")
def test_a_pages_examples_and_links(page, fracocp):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    if absent := [path.name for path in pages.needs(text) if not path.exists()]:
        pytest.skip(f"{absent[0]} of ../shared/data is not here")
    pages.run_examples(text, fracocp, QUICKER.get(page.stem, []))
    for source in " ".join(sources for sources, _ in pages.FIGURE.findall(text)).split():
        assert source.startswith("example:") or Path(source).exists()


def test_the_notebook_is_the_guide_and_runs(fracocp):
    stored = nbformat.read(pages.WITH_NOTEBOOK.with_suffix(".ipynb"), 4)
    nbformat.validate(stored)
    made = pages.notebook(pages.WITH_NOTEBOOK.read_text("utf-8"))
    assert [one.source for one in stored.cells] == [one.source for one in made.cells], "Run docs/draw_guides.py"
    names = {}
    printed = [pages.printed_by(cell.source, names) for cell in stored.cells if cell.cell_type == "code"]
    assert "Greatest net benefit: best" in printed[-1]


def test_the_gallery_shows_every_papers_example():
    assert draw_gallery.pictures().keys() == {name for name in bundled_examples() if re.search(r"-20\d\d", name)}


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*", pages.PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text()


def test_the_reference_has_every_public_name():
    page, found = (ROOT / "docs" / "reference" / "python.md").read_text("utf-8"), public()
    assert all(inspect.getdoc(thing) for things in found.values() for thing in things)
    parts = {f"{one.__module__}.{one.__name__}" for one in found.pop("Parts of results")}
    assert set(re.findall(r"^::: (\S+)", page, re.MULTILINE)) == parts | {f"fracocp.{name}" for name in found}


def test_the_citation_has_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
