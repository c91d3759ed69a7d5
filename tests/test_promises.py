"""Programs that were written against a release keep working, and what a release stored still opens."""

import importlib
import json
import shlex
import shutil

import pytest
from interface import RELEASES, arguments, flags, keys, lost_keys, members, python_names
from known import REFERENCE, ROOT

from fracocp import scenarios
from fracocp.scenarios.command import app
from fracocp.scenarios.examples import bundled_examples

FORMATS = pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").iterdir()), ids=lambda folder: folder.name
)


@FORMATS
def test_a_stored_result_repeats_with_all_its_keys(folder):
    stored, again = (
        json.loads((folder / "result.json").read_text()),
        scenarios.run(scenarios.load(folder / "result.json")).to_dict(),
    )
    assert keys(stored) <= keys(again)
    assert again["policies"]["optimal"]["objective"] == pytest.approx(
        stored["policies"]["optimal"]["objective"], rel=2e-6
    )


@FORMATS
def test_a_stored_study_loads(folder, tmp_path):
    shutil.copy(folder / "study.sqlite", tmp_path)
    assert scenarios.load_study(tmp_path).to_dataframe()["objective"].tolist() == pytest.approx(
        [0.13534364, 0.16707684, 0.1929093]
    )


EACH_RELEASE = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release["commit"])


def accepts(new, old):
    """Whether every call that fitted the `old` arguments fits the `new` ones."""
    ordered = [[one.rstrip("=") for one in each if one[0] != "*"] for each in (new, old)]
    kept = all(one in new or f"{one}=" in new for one in old)
    return kept and ordered[0][: len(ordered[1])] == ordered[1] and all(one in old or "=" in one for one in new)


def test_what_counts_as_a_break():
    assert accepts(["a", "b=", "c=", "*d="], ["a", "b"])
    assert not any(accepts(new, ["a", "b="]) for new in (["a", "b"], ["a"], ["a", "c=", "b="], ["a", "b=", "*c"]))


@EACH_RELEASE
def test_public_names_keep_their_arguments(release):
    for path, old in release["names"].items():
        part, name = path.split(".")
        thing = getattr(importlib.import_module(part), name)
        assert thing is getattr(importlib.import_module(f"fracocp.{part}"), name)
        assert old is None or accepts(arguments(thing), old), path


@EACH_RELEASE
def test_results_keep_their_fields_and_methods(release):
    classes = python_names()[1]
    for name, old in release["classes"].items():
        new = [members(one) for one in classes if one.__name__ == name]
        assert any(all(k in one and (v is None or accepts(one[k], v)) for k, v in old.items()) for one in new), name


@EACH_RELEASE
def test_flags_entries_and_examples_stay(release, fracocp):
    schema = json.loads(fracocp("schema").stdout)
    entries = {name: table.get("properties", ()) for name, table in {"": schema, **schema["$defs"]}.items()}
    for old, new in ((release["flags"], flags(app)), (release["entries"], entries)):
        assert {name: lost for name in old if (lost := set(old[name]) - set(new[name]))} == {}
    assert set(release["examples"]) <= bundled_examples().keys()


@pytest.mark.parametrize("command", sorted({command for release in RELEASES for command in release["commands"]}))
def test_json_keys_stay(command, fracocp, monkeypatch):
    """The keys of the other parts of a result are checked where the examples are run."""
    monkeypatch.chdir(REFERENCE)
    assert not lost_keys(command, json.loads(fracocp(*shlex.split(command), "--json").stdout))
