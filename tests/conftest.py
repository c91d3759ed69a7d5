import os
import re

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=150)
settings.register_profile("deep", deadline=10_000, database=None, max_examples=10_000)
settings.load_profile("quick")


SLOW = re.compile(
    "|".join(
        [
            r"called_so\[bootstrap",
            r"(doses_a_day|does_not_ring|tiers_beside\w+)\[pyomo",
            r"four_agree\[problem[013]",
            r"known_answer\[control-(seair-budget|sirs)-pyomo",
            r"links\[guides/(worked-fits|from-data-to-plan)",
            r"is_honest\[[3-8]",
            r"random_problems\[(5|7|19|23|189|256|311)\]",
            r"elimination_tuning_and_a_trade_off",
            r"known_optima\[costs[12].*-(pyomo|casadi)",
            r"nearly_dies_out",
            r"at_a_low_order\[2049",
            r"order_too_low_to_follow",
            r"budget_may_hold_a_switch\[0.4",
            r"every_example_runs\[which-memory",
            r"only_simulates\[latency",
            r"random_problems\[1[35]\]",
            r"reaches_zero\[options1",
            r"is_honest\[2",
            r"another_release_is_refused_by_name\[earlier",
        ]
    )
)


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
