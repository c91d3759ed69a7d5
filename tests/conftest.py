import os
import re
from pathlib import Path

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=150)
settings.register_profile("deep", deadline=10_000, database=None, max_examples=10_000)
settings.load_profile("quick")


SLOW = re.compile("|".join(Path(__file__).with_name("slow.txt").read_text().splitlines()[1:]))


def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW.search(item.name):
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def fracocp(tmp_path, monkeypatch, request):
    """The command, run in this process and in an empty folder.

    Figures are drawn but, unless the test is marked `rendered`, not laid out and saved, which takes a second each.
    """
    from typer.testing import CliRunner

    from fracocp.dynamics.plotting import figures as _figures
    from fracocp.scenarios.command import app

    if not request.node.get_closest_marker("rendered"):
        monkeypatch.setattr(_figures, "_saved", lambda figure, kind: b"")
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
