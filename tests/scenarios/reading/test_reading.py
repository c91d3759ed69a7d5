import contextlib
import datetime as dt
import json
import math

import openpyxl
import pytest
from hypothesis import given, strategies as st

from fracocp import scenarios
from fracocp.dynamics import InputError
from fracocp.scenarios.reading.cells import ReadOptions
from fracocp.scenarios.reading.surveillance import data_from
from fracocp.scenarios.results.tables import Data

CLEAN = "date,région,cases\n2020-12-21,Nord,1204\n2020-12-28,Nord,\n2021-01-11,Nord,7.5\n"
SERIES = {"2020-12-21": 1204, "2020-12-28": None, "2021-01-04": None, "2021-01-11": 7.5}


def read(content, **hints):
    return Data(
        **vars(
            data_from(
                content if isinstance(content, bytes) else content.encode(),
                "f.csv",
                ["cases"],
                {},
                ReadOptions(**hints),
            )
        )
    ).to_dict()["series"]


def dated(*texts):
    return CLEAN.replace("2020-12-21", texts[0]).replace("2020-12-28", texts[1]).replace("2021-01-11", texts[2])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace(",", ";").replace("7.5", "7,5").replace("1204", "1.204"),
        CLEAN.replace("1204", '"1,204"').replace("Nord,\n", "Nord,X\n"),
        CLEAN.replace("1204", "1\u00a0204"),
        f'Weekly "cases, by region\n# exported\n\n{CLEAN},,\nTotal,,1211.5\nSource: an agency\n',
        "\n".join([CLEAN.splitlines()[0], *CLEAN.splitlines()[:0:-1]]),
        CLEAN.replace("date", "date,as of").replace(",Nord", ",2021-02-01,Nord") + "Quelle: RKI,Stand 03.02.2021\n",
        dated("2020-12-27", "2021-01-03", "2021-01-17").replace("date", "WeekEndingDate"),
        dated("2020-21,2020,52", "2020-21,2020,53", "2020-21,2021,2").replace("date", "season,ISO year,ISO week"),
        dated("21/12/2020", "28/12/2020", "11/01/2021"),
        dated("12/21/20", "12/28/20", "1/11/21"),
        dated("21 Dec 2020", '"December 28, 2020"', "11-Jan-21"),
        dated("2020-12-21T00:00:00Z", "20201228", "2021/1/11"),
        dated("2020-W52", "2020-W53", "2021-W02"),
        dated("202052", "202053", "202102").replace("date", "week"),
        dated("2020-12-27", "2021-01-03", "2021-01-17").replace("date", "Week ending"),
        dated("2020,52", "2020,53", "2021,2").replace("date", "ISO year,ISO week"),
    ],
)
def test_a_table_as_it_is_exported(content):
    assert read(content) == SERIES


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Cases"],
        [],
        ["date", "cases"],
        [dt.datetime(2020, 12, 21), 1204],
        [dt.date(2020, 12, 28), "NA"],
        [dt.date(2021, 1, 11), 7.5],
    ):
        book.active.append(row)
    book.create_sheet("notes", 0).append(["Read me"])
    book.save(tmp_path / "cases.xlsx")
    assert scenarios.read_data(tmp_path / "cases.xlsx", "cases").to_dict()["series"] == SERIES


@pytest.mark.parametrize(
    ("content", "words", "hint", "series"),
    [
        (
            "date,cases\n01/02/2024,1\n02/02/2024,2",
            "day-first or month-first",
            {"dates": "day-first"},
            {"2024-02-01": 1, "2024-02-02": 2},
        ),
        ("day,age,cases\n1,old,1\n1,young,2", '--where "age=old"', {"repeats": "sum"}, {"1": 3}),
        ("day;cases\n1;1.204\n2;35", "option decimal", {"decimal": ","}, {"1": 1204, "2": 35}),
        (
            "month;cases\n01.2023;987\n02.2023;1.204",
            "option decimal",
            {"decimal": ","},
            {"2023-01-01": 987, "2023-02-01": 1204},
        ),
        (
            "date,cases\n23-01-15,1\n23-01-22,2",
            "year-first",
            {"dates": "year-first"},
            {"2023-01-15": 1, "2023-01-22": 2},
        ),
        ("day,cases\n1,<5", "option missing", {"missing": ["<5"]}, {"1": None}),
        ("year,week,cases\n2015,53,1", "option calendar", {"calendar": "iso"}, {"2015-12-28": 1}),
        (
            "onset,report,cases\n2024-01-01,2024-01-03,1\n2024-01-02,2024-01-05,2",
            "option time",
            {"time": ["onset"]},
            {"2024-01-01": 1, "2024-01-02": 2},
        ),
    ],
)
def test_what_is_unclear_is_refused_with_the_option_that_settles_it(content, words, hint, series):
    with pytest.raises(InputError) as caught:
        read(content)
    assert words in str(caught.value)
    assert read(content, **hint) == series


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 9),
    st.binary(max_size=4) | st.text('0123456789,;"-/.W\n', max_size=6).map(str.encode),
)
def test_any_damaged_table_gives_a_series_or_a_clear_error(at, length, junk):
    with contextlib.suppress(InputError):
        assert read(CLEAN.encode()[:at] + junk + CLEAN.encode()[at + length :])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("week,cases\n51,1\n52,1\n1,1\n2,1", "column of years"),
        ("day,cases,note\n1,7,\n2,1,204,\n3,9,", "Quote any cell"),
        ("date,cases\n2023-01-01,1\n2023-01-08,1\n2023-01-16,1\n2023-02-05,1", "not evenly spaced"),
        ("day,cases\n1,1\n2,-999", "means missing"),
    ],
)
def test_counts_that_would_be_fitted_wrongly_are_refused(table, words):
    with pytest.raises(InputError, match=words):
        scenarios.load(
            "seair-control",
            {
                "data": {
                    "table": table,
                    "unit": "week" if "week" in table else "day",
                    "observe": {"cases": {"count": "I"}},
                }
            },
        )


def test_compare_uses_the_same_reader(fracocp, tmp_path):
    (tmp_path / "t.csv").write_bytes(
        "Options\r\n\r\nEffect (QALY);Strategy;COST\r\n1,5;ça;1.000 €\r\n2;b;2.500,5 €\r\n3,5;Total;3.500,5\r\n".encode(
            "cp1252"
        )
    )
    found = json.loads(fracocp("compare", "t.csv", "--json").stdout)
    assert (found["frontier"], found["strategies"]["b"]["icer"]) == (["ça", "b"], 3001)


def test_from_monthly_counts_to_a_plan_that_starts_where_they_end():
    rows = [
        f"2023,{month},{100 * (math.exp(-0.2 * (month - 1)) - math.exp(-0.2 * month)) / 0.2 + 0.01 * (-1) ** month}"
        for month in range(1, 7)
    ]
    scenario = {
        "model": {
            "parameters": {"a": 1},
            "controls": {"u": {"lower": 0, "upper": 1}},
            "equations": {"x": "-(a + u)*x"},
            "initial": {"x": 100},
        },
        "time": {"horizon": 12, "today": "data", "report": [5.9, 6.1]},
        "data": {"table": "\n".join(["year,month,cases", *rows]), "observe": {"cases": {"count": "x"}}},
        "fit": {"parameters": {"a": {"lower": 0.01, "upper": 2}}, "starts": 1},
        "objective": {"running": "x + 100*u^2"},
        "uncertainty": {"fit": True},
        "robust": {"samples": 2, "fresh": 2},
    }
    found = scenarios.run(scenarios.load(scenario), workers=1).to_dict()
    assert found["fit"]["parameters"]["a"] == pytest.approx(0.2, rel=1e-3)
    optimal, robust = found["policies"].values()
    assert optimal["controls"]["u"][0] == robust["controls"]["u"][0] == 0 < optimal["controls"]["u"][1]
    assert robust["objective"] == pytest.approx(optimal["objective"], rel=1e-4)
