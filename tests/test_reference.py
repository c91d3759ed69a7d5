"""The scenarios with known answers, through the command."""

import json
import shlex
import tomllib

import pytest
from known import DATA, REFERENCE

CASES = tomllib.loads((REFERENCE / "expected.toml").read_text())


def matches(got, want, tolerance):
    if isinstance(want, dict):
        if "between" in want:
            return want["between"][0] <= got <= want["between"][1]
        if "has" in want:
            return want["has"] in got
        return all(key in got and matches(got[key], part, tolerance) for key, part in want.items())
    first = want[0] if isinstance(want, list) else want
    if isinstance(first, dict):
        return all(any(matches(item, part, tolerance) for item in got) for part in want)
    if isinstance(first, str | bool):
        return got == (None if want == "null" else want)
    size = max(map(abs, want)) if isinstance(want, list) else abs(want)
    return got == pytest.approx(want, abs=tolerance * (size or 1))


@pytest.mark.parametrize(("group", "name"), [(group, name) for group in CASES for name in CASES[group]])
def test_known_answer(fracocp, monkeypatch, group, name):
    case = CASES[group][name]
    if group in ("data", "inputs") and name != "fit-billion" and not DATA.is_dir():
        pytest.skip("the agencies' files in ../shared/data are not here")
    monkeypatch.chdir(REFERENCE)
    words = [word.replace("../data", str(DATA)) for word in shlex.split(case["args"])]
    if name.startswith("sbml"):
        words.insert(2, f"--set=model.file={DATA / 'sbml' / 'BIOMD0000000955.xml'}")
    done = fracocp(*words, *[f"--set=data.file={DATA / 'boarding-school.csv'}"] * (name == "fit-school"), "--json")
    assert done.exit_code == case.get("exit", 0), done.stderr
    assert matches(json.loads(done.stdout), case["expect"], case.get("tolerance", 1e-5))
