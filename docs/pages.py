"""The examples on the manual's pages, for the tests and for drawing.

A toml or csv block whose first line is `# NAME` is saved under that name. A page's python blocks run in turn. In a sh
block, the lines that begin with `fracocp` run. A text block after an example lists lines of its output.
`<!-- needs NAME -->` names a file of ../shared/data. `<!-- figure FILES -->` says of which of the examples' files the
picture on the next line is made; example:NAME/FILE is from a bundled example.
"""

import contextlib
import io
import re
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

import nbformat

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_NOTEBOOK = ROOT / "docs" / "guides" / "from-data-to-plan.md"
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
_FILE = re.compile(r"# (\S+\.(?:toml|csv))\n")
FIGURE = re.compile(r"<!-- figure (.*) -->\n!\[.*\]\((.*)\)\n")


def needs(text: str) -> list[Path]:
    return [DATA / name for name in re.findall(r"<!-- needs (\S+) -->", text)]


def _typed(command: Callable, line: str, further: Sequence[str]) -> str:
    words, _, target = line.partition(" > ")
    done = command(*shlex.split(words, comments=True), *further)
    assert done.exit_code == (3 if "# exits 3" in line else 0), done.output
    if target:
        Path(target.split()[0]).write_text(done.stdout, encoding="utf-8")
    return done.stdout


def printed_by(code: str, names: dict) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as stream:
        exec(compile(code, "example", "exec"), names)
    return stream.getvalue()


def check_output(expected: str, printed: str) -> None:
    for line in expected.splitlines():
        form = ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))
        assert re.search(form, " ".join(printed.split())), f"{line!r} is not in\n{printed}"


def run_examples(text: str, command: Callable, further: Sequence[str] = ()) -> None:
    """In the current folder. `command` takes the words after fracocp, and `further` ones are added to each."""
    names, printed = {}, ""
    for path in needs(text):
        Path(path.name).write_bytes(path.read_bytes())
    for language, code in _BLOCK.findall(text):
        if language in ("toml", "csv") and (name := _FILE.match(code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            printed = printed_by(code, names)
        elif language == "sh":
            for line in re.findall(r"^fracocp (.*)", code, re.MULTILINE):
                printed = _typed(command, line, further)
        elif language == "text":
            check_output(code, printed)


def notebook(text: str) -> nbformat.NotebookNode:
    """A page whose examples are all in Python. Its cells make the pictures and the output themselves."""
    parts, cells = _BLOCK.split(FIGURE.sub("", re.sub(r" It is also a \[notebook\]\S+", "", text))), []
    for prose, language, code in zip(parts[::3], [*parts[1::3], ""], [*parts[2::3], ""], strict=True):
        cells += [nbformat.v4.new_markdown_cell(prose.strip())] if prose.strip() else []
        if name := _FILE.match(code):
            code = f'from pathlib import Path\n\nPath("{name[1]}").write_text("""\\\n{code}""");'
        cells += [nbformat.v4.new_code_cell(code.strip())] if language not in ("text", "") else []
    for k, cell in enumerate(cells):
        cell.id = f"cell-{k}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
