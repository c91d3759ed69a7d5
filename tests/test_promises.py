"""What an earlier release stored still opens."""

import json
import shutil

import pytest
from known import ROOT

from fracocp import scenarios

FORMATS = pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests" / "stored").iterdir()), ids=lambda folder: folder.name
)


def keys(value, prefix=""):
    return (
        {name for key, part in value.items() for name in (prefix + key, *keys(part, f"{prefix}{key}."))}
        if isinstance(value, dict)
        else set()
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
