import io
import re

import numpy as np
import pandas as pd
import pytest
from known import AGES, CONTACTS, PEOPLE

from fracocp import scenarios
from fracocp.dynamics import InputError

BY_TOWN = np.array([[30, 8], [90, 15], [20, 9.0]])


def read(tmp_path, content, over, **options):
    (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    model = {
        "strata": {"age": AGES, "town": ["port", "hill"]},
        "parameters": {
            "N": {"over": "age", "values": PEOPLE},
            "x": {"over": over, "file": str(tmp_path / "table"), **options},
        },
        "equations": {"S": 0},
        "initial": {"S": 0},
    }
    return scenarios.load({"model": model, "time": {"horizon": 1, "start": "2027-01-04"}}).model.parameters["x"]


def workbook(*frames):
    with pd.ExcelWriter(stream := io.BytesIO()) as writer:
        for k, frame in enumerate(frames):
            frame.to_excel(writer, sheet_name=f"sheet {k}", startrow=2, startcol=1)
    return stream.getvalue()


YEARS = [150] * 20 + [125] * 40 + [100] * 20


@pytest.mark.parametrize(
    "content",
    [
        "3000\n5000\n2000\n",
        "3000,5000,2000",
        "people\n3000\n5000\n2000\n",
        "60+,2000\n0-19,3000\n20-59,5000\n",
        "0-19,20-59,60+\n3000,5000,2000\n",
        "country,60+,20-59,0-19\nUtopia,2000,5000,3000\n",
        'Population, mid-2026\n\nAge,People\n0-19,"3,000"\n20-59,5000\n60+,2000\nTotal,"10,000"\n\nSource: census\n',
        "Alter;Anzahl\r\n0–19;3000,0\r\n20–59;5000,0\r\n60+;2000,0\r\n".encode("cp1252"),
        "age\tn\n0 to 19\t3000\n20 to 59\t5000\n60 and over\t2000\n".encode("utf-16"),
        "0-19 3000\n20-59 5000\n60+ 2000\n",
        "n,age\n3000,0-19\n5000,20-59\n2000,60+\n",
        "age,2026\n0-19,3000\n20-59,5000\n60+,2000\n",
        "country,year,age,n\nU,2026,0-19,3000\nU,2026,20-59,5000\nU,2026,60+,2000\n",
        "\n".join(f"{age},{n}" for age, n in enumerate(YEARS)),
        "group_name,value\n" + "\n".join(f"{age}{'+' * (age == 79)},{n}" for age, n in enumerate(YEARS)),
        ",".join(map(str, range(80))) + "\n" + ",".join(map(str, YEARS)),
        pd.DataFrame({"age": AGES, "n": PEOPLE}).to_csv(),
        pd.Series(PEOPLE).to_csv(),
        pytest.param(workbook(pd.DataFrame({"n": PEOPLE}, AGES)), id="xlsx"),
    ],
)
def test_a_population_however_it_is_saved(tmp_path, content):
    assert read(tmp_path, content, "age").values == pytest.approx(PEOPLE)


MATRIX = pd.DataFrame(CONTACTS, AGES, AGES)
LONG = MATRIX.stack().rename_axis(["age", "contact age"]).rename("contacts")


@pytest.mark.parametrize(
    "content",
    [
        MATRIX.to_csv(),
        MATRIX.to_csv(index_label="age", sep=";", decimal=","),
        MATRIX.to_csv(index_label=False, sep=" "),
        MATRIX.to_csv(header=False),
        MATRIX.to_csv(index=False),
        MATRIX.to_csv(header=False, index=False),
        MATRIX.to_csv(header=False, index=False, sep=" ", float_format="%.6e"),
        "Contacts a day\n" + MATRIX.iloc[[2, 0, 1], ::-1].to_csv(),
        MATRIX.assign(Total=MATRIX.sum(axis=1)).to_csv(),
        pd.DataFrame(CONTACTS).to_csv(),
        pd.DataFrame(CONTACTS).to_csv(index=False),
        pd.DataFrame(CONTACTS, [1, 2, 3], ["V1", "V2", "V3"]).to_csv(),
        LONG.to_csv(),
        LONG.iloc[::-1].to_csv(header=False),
        LONG.reset_index().to_csv(),
        pytest.param(workbook(MATRIX), id="xlsx"),
    ],
)
def test_a_matrix_however_it_is_saved(tmp_path, content):
    assert read(tmp_path, content, ["age", "age"]).values == pytest.approx(CONTACTS)


WIDE = pd.DataFrame(BY_TOWN, pd.Index(AGES, name="age"), pd.Index(["port", "hill"], name="town"))


@pytest.mark.parametrize("table", [WIDE, WIDE.T, WIDE.stack(), WIDE.T.stack()])
@pytest.mark.parametrize("over", [["age", "town"], ["town", "age"]])
def test_two_strata_wide_or_long(tmp_path, table, over):
    assert read(tmp_path, table.to_csv(), over).values == pytest.approx(BY_TOWN)


@pytest.mark.parametrize("layout", [{}, {"index": False}, {"header": False}, {"index": False, "header": False}, None])
def test_a_matrix_by_single_years(tmp_path, layout):
    frame = pd.DataFrame(np.tile(np.arange(80) + 0.5, (80, 1)))
    width = {"band_width": 1} if layout and len(layout) == 2 else {}
    (tmp_path / "m.csv").write_text(frame.stack().to_csv() if layout is None else frame.to_csv(**layout))
    tables = {
        "N": {"over": "age", "values": YEARS, "band_width": 1},
        "C": {"over": ["age"] * 2, "file": str(tmp_path / "m.csv"), **width},
    }
    model = {"strata": {"age": AGES}, "parameters": tables, "equations": {"S": 0}, "initial": {"S": 0}}
    found = scenarios.load({"model": model, "time": {"horizon": 1}}).model.parameters["C"].values
    assert found == pytest.approx(np.tile([200, 1600, 1400], (3, 1)))


SEXES = "age,sex,2025,2026\n" + "".join(
    f"{age},{sex},1,{n / 2}\n" for age, n in zip(AGES, PEOPLE, strict=True) for sex in "fm"
)


def test_rows_and_columns_can_be_chosen_or_added_up(tmp_path):
    assert read(tmp_path, SEXES, "age", column="2026", where={"sex": "f"}).values == pytest.approx(PEOPLE / 2)
    assert read(tmp_path, SEXES, "age", column="2026", repeats="sum").values == pytest.approx(PEOPLE)
    assert read(tmp_path, workbook(MATRIX.T, MATRIX), ["age"] * 2, sheet="sheet 1").values == pytest.approx(CONTACTS)


def test_a_series_from_a_file(tmp_path):
    series = read(tmp_path, "Deliveries\nDate;Doses\n18.01.2027;7\n04.01.2027;5\n25.01.2027;9\n", None)
    assert (series.times.tolist(), series.values.tolist()) == ([0, 14, 21], [5, 7, 9])
    text = "day,place,n\n0,hill,1\n0,port,2\n5,port,4\n5,hill,3\n"
    assert read(tmp_path, text, None, groups={"town": "place"}).values.tolist() == [[2, 1], [4, 3]]


@pytest.mark.parametrize(
    ("content", "over", "words"),
    [
        ("1\n2\n", "age", "2 values ... over age ... needs 3"),
        ("1,2\n3,4\n", ["age", "age"], "2 × 2 values ... age and age ... 3 × 3"),
        ("0-19,1\n20-59,2\n60+,3\n0-19,4\n", "age", 'line 4 has the label "0-19" again'),
        ("port,1\nhil,2\n", "town", '"hil" ... Did you mean "hill"'),
        ("0-19,1\n20-59,\n60+,3\n", "age", "line 2 has no number"),
        ("age,n\n0-19,NA\n20-59,2\n60+,3\n", "age", "line 2 has no number"),
        ("1.5,?!,2.5\n1,2,3\n1,2,3\n", ["age", "age"], 'line 1 has "?!"'),
        (WIDE.stack().to_csv().replace("port", "prot", 1), ["age", "town"], 'spelling of "prot"'),
        ("0-19,1\n20-59,2\n60-79,3\n80+,many\n", "age", 'line 4 has "many"'),
        ("0-4,1\n05-Sep,1\nOct-19,1\n20-59,2\n60+,3\n", "age", "line 2 ... into a date"),
        ("age;n\n0-19;3.000\n20-59;5.000\n60+;2.000\n", "age", "decimal or in thousands"),
        (SEXES, "age", "several columns of numbers: 2025, 2026"),
        (MATRIX.to_csv(), "age", "Choose"),
        ("age,n\n0-19,1\n20-59,2\n60+,3\n", None, "over"),
        ("", "age", "no table of numbers"),
        pytest.param(workbook(MATRIX, MATRIX), ["age", "age"], "option sheet", id="sheets"),
    ],
)
def test_a_table_that_is_wrong_or_unclear(tmp_path, content, over, words):
    with pytest.raises(InputError, match=".*".join(map(re.escape, ["model.parameters.x", *words.split(" ... ")]))):
        read(tmp_path, content, over)
