"""The examples in the README and the docs run, and the public names are documented.

A toml block whose first line is `# NAME.toml` is saved under that name. A page's python blocks run in turn. In a
sh block, the lines that begin with `fracocp` run. A text block right after an example lists lines of its output.
"""

import contextlib
import importlib
import io
import re
import shlex
from pathlib import Path

import pytest
from known import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PACKAGES = ["dynamics", "ocp", "policies", "scenarios"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_and_links(page, fracocp):
    text, names, printed = page.read_text(encoding="utf-8"), {}, ""
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for name in re.findall(r"<!-- needs (\S+) -->", text):
        if not (DATA / name).exists():
            pytest.skip(f"../shared/data/{name} is not here")
        Path(name).write_bytes((DATA / name).read_bytes())
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            Path(name[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(compile(code, str(page), "exec"), names)
            printed = stream.getvalue()
        elif language == "sh":
            for line in re.findall(r"^fracocp (.*)", code, re.MULTILINE):
                words, _, target = line.partition(" > ")
                quicker = ["--set=fit.intervals=none", "--set=fit.holdout=0"] * (page.stem == "worked-fits")
                done = fracocp(*shlex.split(words, comments=True), *quicker)
                assert done.exit_code == (3 if "# exits 3" in line else 0), done.output
                printed = done.stdout
                if target:
                    Path(target.split()[0]).write_text(printed, encoding="utf-8")
        elif language == "text":
            for line in code.splitlines():
                assert re.search(
                    ".*".join(re.escape(" ".join(part.split())) for part in line.split("...")),
                    " ".join(printed.split()),
                )


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_are_documented(package):
    module, reference = importlib.import_module(package), (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert re.search(rf"`{name}[`(]", reference.split(f"## {package}")[1].split("\n## ")[0]), name


@pytest.mark.parametrize("package", PACKAGES[:-1])
def test_imports_run_one_way(package):
    later = "|".join(PACKAGES[PACKAGES.index(package) + 1 :])
    for path in (ROOT / "src" / package).rglob("*.py"):
        assert not re.search(rf"^\s*(from|import) ({later})\b", path.read_text(encoding="utf-8"), re.MULTILINE), path
