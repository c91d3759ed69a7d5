"""The part of a report that says what was asked."""

import tomli_w

from .._documents import versions
from .._page import Section
from .._scenario import Scenario

_MOST = 30_000


def setup_section(scenario: Scenario) -> Section:
    text = tomli_w.dumps({key: value for key, value in scenario.to_dict().items() if value not in ({}, [])})
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    note = (
        "The scenario with every default written out. To repeat the run, give result.json to fracocp. "
        f"Versions: {used}."
    )
    return Section("What was asked", [note], code=text if len(text) <= _MOST else text[:_MOST] + "\n...")
