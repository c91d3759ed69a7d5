"""The examples in the README and the docs run, and the public names are documented.

A toml block whose first line is `# NAME.toml` is saved under that name. A page's python blocks run in turn. In a
sh block, the lines that begin with `fracocp` run. A text block right after an example lists lines of its output.
"""

import contextlib
import io
import re
import shlex
from pathlib import Path

import pytest
import write_api
from known import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICKER = {"worked-fits": ["--set=fit.intervals=none", "--set=fit.holdout=0"]}


def typed(fracocp, line, further):
    words, _, target = line.partition(" > ")
    done = fracocp(*shlex.split(words, comments=True), *further)
    assert done.exit_code == (3 if "# exits 3" in line else 0), done.output
    if target:
        Path(target.split()[0]).write_text(done.stdout, encoding="utf-8")
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_and_links(page, fracocp):
    text, names, printed = page.read_text(encoding="utf-8"), {}, ""
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for name in re.findall(r"<!-- needs (\S+) -->", text):
        if not (DATA / name).exists():
            pytest.skip(f"../shared/data/{name} is not here")
        Path(Path(name).name).write_bytes((DATA / name).read_bytes())
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(code, str(page), "exec"), names)
            printed = stream.getvalue()
        elif language == "sh":
            for line in re.findall(r"^fracocp (.*)", code, re.MULTILINE):
                printed = typed(fracocp, line, QUICKER.get(page.stem, []))
        elif language == "text":
            for line in code.splitlines():
                assert re.search(
                    ".*".join(re.escape(" ".join(part.split())) for part in line.split("...")),
                    " ".join(printed.split()),
                )


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text()


def test_the_reference_is_current():
    """A line that changes or goes may break the promise to users' programs."""
    assert write_api.PAGE.read_text(encoding="utf-8") == write_api.text(), "Run python docs/write_api.py"
