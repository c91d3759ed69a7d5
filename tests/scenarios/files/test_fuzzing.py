"""Whatever the input, there is a result or a clear error. For a long run: pytest -k any_ --hypothesis-profile deep"""

import contextlib
import json
from functools import cache

import pytest
from hypothesis import given, strategies as st

from fracocp import scenarios
from fracocp.dynamics import InputError
from fracocp.scenarios.examples import bundled_examples

WORDS = ["optimal", "I", "t", "c", "data", "order", "1/0", "log(-1)", "I <= 1", "", "pece", "sweep", "normal", "beta"]
NAMES = ["lower", "upper", "c", "max", "hold", "levels", "times", "values", "watch", "order", "I", "mean", "sd"]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.dates()
    | st.text(max_size=8)
    | st.sampled_from([*WORDS, 0, 1, -1, 0.5, 1e-300, 1e300, 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(NAMES), inner, max_size=3),
    max_leaves=4,
)


def _keys(table, prefix=""):
    for key, value in table.items():
        yield f'{prefix}"{key}"'
        yield from _keys(value, f'{prefix}"{key}".') if isinstance(value, dict) else ()


@cache
def keys_of(example):
    return [*_keys(scenarios.load(example).to_dict()), "constraints.budget", "constraints.1.path", "time.report"]


@given(st.sampled_from(list(bundled_examples())), st.data())
def test_any_entry_gives_a_scenario_or_a_clear_error(example, data):
    keys = st.sampled_from(keys_of(example)) | st.text(max_size=8)
    overrides = data.draw(st.dictionaries(keys, VALUES, min_size=1, max_size=2))
    with contextlib.suppress(InputError):
        assert scenarios.load(example, overrides).policies


@given(st.sampled_from(list(bundled_examples().values())), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=6))
def test_any_damaged_file_gives_a_scenario_or_a_clear_error(tmp_path_factory, example, share, length, junk):
    content, path = example.read_bytes(), tmp_path_factory.getbasetemp() / "damaged.toml"
    at = int(share * len(content))
    path.write_bytes(content[:at] + junk + content[at + length :])
    with contextlib.suppress(InputError):
        assert scenarios.load(path).policies


HEADINGS = ["date", "year", "week", "month", "day", "t", "week ending", "yearweek", "region", ""]
CELLS = st.sampled_from(
    [
        *("", "NA", "0", "1", "2", "13", "53", "-1", "1e999", "1,5", "1.000", "(3)", "²", "٣", '"', "Total", "45000"),
        *("2023", "9999", "0000", "202321", "2023-W21", "W53 2023", "2023-05", "May 2023", "Mai", "1 May 23"),
        *("2023-05-21", "2023-05-28", "9999-12-31", "0001-01-01", "01/02/2024", "13/02/2024", "2024-02-29T10:00"),
    ]
) | st.text(max_size=5)
OPTIONS = {
    "time": st.lists(st.sampled_from([*HEADINGS, "cases"]), max_size=3),
    "calendar": st.sampled_from(["iso", "mmwr", "month"]),
    "dates": st.sampled_from(["day-first", "year-first"]),
    "dated_at": st.just("end"),
    "repeats": st.just("sum"),
}


@given(st.lists(st.sampled_from(HEADINGS), min_size=1, max_size=3), st.sampled_from(",;\t "), st.data())
def test_any_table_gives_a_series_or_a_clear_error(tmp_path_factory, headings, separator, data):
    row = st.tuples(*[CELLS] * len(headings), st.just("7") | CELLS)
    rows = [(*headings, "cases"), *data.draw(st.lists(row, max_size=4))]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text("\n".join(map(separator.join, rows)), encoding="utf-8")
    with contextlib.suppress(InputError):
        found = scenarios.read_data(path, "cases", **data.draw(st.fixed_dictionaries({}, optional=OPTIONS)))
        assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["series"]


def _chain(count):
    names = [f"x{k}" for k in range(count)]
    return {"equations": {name: f"-{name}" for name in names}, "initial": dict.fromkeys(names, 1)}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"model": _chain(1001)}, "1,001 states"),
        ({"model.controls": {f"u{k}": {} for k in range(1001)}}, "limit of 1,000"),
        ({"model.parameters": {f"p{k}": 1 for k in range(50_001)}}, "limit of 50,000"),
        ({"model.definitions": {f"d{k}": "I+" * 49_000 + "I" for k in range(21)}}, "limit of 2,000,000"),
        ({"constraints": [{"path": "I <= 1"}] * 1001}, "limit of 1,000"),
        ({"outcomes": {f"o{k}": {"max": "I"} for k in range(5001)}}, "limit of 5,000"),
        ({"policies": {f"p{k}": {} for k in range(1001)}}, "limit of 1,000"),
        ({"solver.steps": 5_000_001}, "to 5,000,000"),
        ({"model": _chain(100), "solver.steps": 400_001}, "at most 400,000"),
        ({"objective.running": "I", "solver.steps": 100_001}, "at most 100,000"),
        ({"objective.running": "I", "solver.steps": 100_000}, "limit of 20,000,000"),
        ({"objective.running": "I", "model.controls.c.hold": 1e-3}, "20,000 periods"),
        ({"model.noise.I": "I", "ensemble.paths": 1_000_001}, "to 1,000,000"),
        ({"model.noise.I": "I", "ensemble.paths": 1_000_000}, "limit of 150,000,000"),
    ],
)
def test_past_a_limit_the_scenario_is_refused_as_it_loads(overrides, words):
    with pytest.raises(InputError, match=words):
        scenarios.load({"model": {"name": "seair", "order": 0.9}, "time": {"horizon": 50}}, overrides)


@pytest.mark.parametrize("text", ["a = " + "[" * 10_000, "a." * 1_000_000 + "a = 1"], ids=["brackets", "key"])
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(InputError, match="more than 20 deep"):
        scenarios.load(tmp_path / "deep.toml")
