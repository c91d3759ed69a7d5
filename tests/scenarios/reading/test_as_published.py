"""Files in the layouts that agencies publish, and what workbooks keep beside their values."""

import datetime as dt
import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import fracocp
from fracocp.dynamics import InputError
from fracocp.scenarios.reading import ReadOptions, by_group_from, data_from, read_grid

WEEKS = {"2025-12-22": 5, "2025-12-29": 7, "2026-01-05": 9}


def data(content, value="cases", where=None, groups=(), **options):
    content = content if isinstance(content, bytes) else content.encode()
    return data_from(content, "f", [value], where or {}, ReadOptions(**options), groups)


def read(content, value="cases", **options):
    found = data(content, value, **options)
    return {str(time): None if one != one else one for time, one in zip(found.times, found.series[value], strict=True)}


def table(heading, *times):
    return f"{heading},cases\n" + "".join(f"{time},{count}\n" for time, count in zip(times, (5, 7, 9), strict=True))


def workbook(rows, change=lambda book, sheet: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book, book.active)
    book.save(stream)
    return stream.getvalue()


YEARS_AND_WEEKS = "2025,52", "2026,1", "2026,2"


@pytest.mark.parametrize(
    "content",
    [
        *(
            table(heading, *YEARS_AND_WEEKS)
            for heading in ("Jahr,KW", "Meldejahr,Meldewoche", "année,semaine", "jaar,week", "anno,settimana", "年,週")
        ),
        table("Jahr,KW", "2.025,52", "2 026,1", '"2,026",2'),
        table("Jahr,KW", *YEARS_AND_WEEKS).replace("cases\n", "cases\n,-,(people)\n"),
        table("Jahr,KW", "2025,KW 52", "2026,KW 1", ",KW 2"),
        table("bis,von", "2025-12-28,2025-12-22", "2026-01-04,2025-12-29", "2026-01-11,2026-01-05"),
        table("a,b", "2025-12-22,2025-12-29", "2025-12-29,2026-01-05", "2026-01-05,2026-01-12"),
        table("week", "2025-12-22/2025-12-28", "2025-12-29 to 2026-01-04", "2026-01-05 – 2026-01-11"),
        table("Zeitraum", "22.12.-28.12.2025", "29.12.-04.01.2026", "05.-11.01.2026"),
        table("week", '"Dec 22-28, 2025"', '"Dec 29 - Jan 4, 2026"', "5-11 Jan 2026"),
        *(table(heading, 46013, 46020, 46027.0) for heading in ("date", "Woche", "week_start", "fecha")),
        table("date", "２０２５／１２／２２", "２０２５年１２月２９日", "2026-01-05").replace(",9", ",９"),
        "place,lat,12/22/25,12/29/25,1/5/26\ndeaths,1.5,0,0,1\ncases,2.5,5,7,9\n",
        "Counts by week\n\n;2025-W52;2026-W01;2026-W02;Total\nCASES;5;7;9;21\n",
        "what,X2025.12.22,X2025.12.29,X2026.01.05\ncases,5,7,9\n",
        "Jahr,2025,2026,\nKW,52,1,2\ncases,5,7,9\n",
        workbook([["", *map(dt.date.fromisoformat, WEEKS)], ["cases", 5, 7, 9]]),
        workbook(
            [["Jahr", "KW", "cases"], [2025, 52, 5], [2026, 1, 7], [None, 2, 9]], lambda _, s: s.merge_cells("A3:A4")
        ),
        workbook(
            [["date", "cases"], [44551, 5], [44558, 7], [44565, 9]], lambda b, _: setattr(b, "epoch", CALENDAR_MAC_1904)
        ),
    ],
    ids=lambda content: ascii(content[:28]) if isinstance(content, str) else "xlsx",
)
def test_the_same_weeks(content):
    assert read(content) == WEEKS


@pytest.mark.parametrize("heading", ["year,week", "MMWR_YEAR,MMWR_WEEK", "año,semana epidemiológica"])
def test_english_and_epidemiological_weeks_begin_on_sunday(heading):
    assert read(table(heading, "2026,1", "2026,2", "2026,3")) == {"2026-01-04": 5, "2026-01-11": 7, "2026-01-18": 9}


@pytest.mark.parametrize(
    "content",
    [
        table("quarter", "2025-Q4", "2026Q1", "2026 q2"),
        table("when", "Q4 2025", "Q1/2026", "T2 2026"),
        table("year,quarter", "2025,4", "2026,Q1", "2026,2"),
        ",2025 Q4,2026 Q1,2026 Q2\ncases,5,7,9\n",
    ],
)
def test_quarters(content):
    assert read(content) == {"2025-10-01": 5, "2026-01-01": 7, "2026-04-01": 9}
    assert data(content).ends[-1] == dt.date(2026, 7, 1)


@pytest.mark.parametrize(
    "header", [",Dec 2025,Jan 2026,Feb 2026", ",2025-12,2026-01,2026-02", ",2025,2026,\n,Dec,Jan,Feb"]
)
def test_months_across(header):
    assert read(f"{header}\ncases,5,7,9\n") == {"2025-12-01": 5, "2026-01-01": 7, "2026-02-01": 9}


def test_rows_of_a_wide_table_are_chosen_summed_or_grouped():
    wide = "part,land,day 1,day 2,day 3\nnorth,Oz,1,2,3\nsouth,Oz,10,20,30\n,Ix,0,0,1\n"
    assert read(wide, "Oz", repeats="sum") == {"1.0": 11, "2.0": 22, "3.0": 33}
    assert data(wide, "Oz", {"part": "south"}).series == {"Oz": [10, 20, 30]}
    assert data(wide, "n", {"land": "Oz"}, ["part"]).series == {"n[north]": [1, 2, 3], "n[south]": [10, 20, 30]}
    for name, words in (("Oz", 'They differ in "part"'), ("Ozz", 'no row is called "Ozz". Did you mean "Oz"')):
        with pytest.raises(InputError, match=words):
            data(wide, name)


def test_a_blank_year_is_not_carried_over_a_new_year():
    with pytest.raises(InputError, match="line 4 has no valid time"):
        read(table("Jahr,KW", "2025,51", ",52", ",1"))


def test_day_numbers_under_another_name_are_pointed_out():
    with pytest.raises(InputError, match='"x" may hold a spreadsheet\'s day numbers'):
        read(table("x,y", "46013,a", "46020,a", "46027,a"))
    assert read(table("x,y", "46013,a", "46020,a", "46027,a"), time=["x"]) == WEEKS


def test_a_running_total_is_noticed_and_fitted_either_way():
    text = "t,cases\n" + "".join(f"{k},{3 * k * k}\n" for k in range(12))
    assert "running total" in " ".join(data(text).assumptions)
    assert list(read(text, difference=True).values())[:4] == [0, 3, 9, 15]

    def fitted(kind, **more):
        entries = {
            "model": {"parameters": {"a": 1}, "equations": {"x": "a"}, "initial": {"x": 0}},
            "time": {"horizon": 11},
            "data": {"table": text, "observe": {"cases": {kind: "x"}}, **more},
            "fit": {"parameters": {"a": {"lower": 1, "upper": 99}}, "starts": 1, "intervals": "none"},
        }
        result = fracocp.run(fracocp.load(entries), workers=1)
        return result.fit.parameters["a"], "running total" in " ".join(result.page.alerts)

    assert [fitted("cumulative"), fitted("count", difference=True)] == [(pytest.approx(6), False)] * 2
    assert fitted("count")[1]


@pytest.mark.parametrize(
    ("encoding", "heading", "places"),
    [
        ("cp932", "日付,都道府県,感染者数", ["東京都", "大阪府", "北海道"]),
        ("gbk", "日期,省份,确诊病例", ["北京市", "广东省", "湖北省"]),
        ("cp949", "날짜,지역,확진자", ["서울특별시", "부산광역시", "경기도"]),
    ],
)
@pytest.mark.parametrize("shift", ["", "x"])
def test_a_large_file_in_an_east_asian_code_page(encoding, heading, places, shift):
    days = [dt.date(1990, 1, 1) + dt.timedelta(k) for k in range(18_000)]
    text = f"#{shift}\n{heading}\n" + "".join(f"{day},{place},{day.day}\n" for day in days for place in places)
    _, place, value = heading.split(",")
    assert len(content := text.encode(encoding)) > 1_000_000
    assert data(content, value, {place: places[1]}).series[value] == [day.day for day in days]


def with_stored(content, old, new):
    stream, source = io.BytesIO(), zipfile.ZipFile(io.BytesIO(content))
    with zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)))
    return stream.getvalue()


def test_formulas_are_read_by_their_values_or_named():
    content = workbook([["t", "cases"], [1, 5], [2, "=B2+2"]])
    for faulty in (content, with_stored(content, rb"<v ?/>|<v></v>", b"<v>0</v>")):
        with pytest.raises(InputError, match="no stored value in cell B3"):
            read(faulty)
    assert read(with_stored(content, rb"<v ?/>|<v></v>", b"<v>7</v>")) == {"1.0": 5, "2.0": 7}
    broken = workbook([["t", "cases", "other"], [1, 5, "#DIV/0!"], [2, "#REF!", 1]])
    with pytest.raises(InputError, match="#REF! in cell B3"):
        read(broken)
    assert read(broken, missing=["#REF!"]) == {"1.0": 5, "2.0": None}
    grid = read_grid(workbook([["age", "n"], ["young", 1], ["old", "=B2"]]), {}, ReadOptions())
    with pytest.raises(InputError, match="no stored value in cell B3"):
        by_group_from(grid, [("age", ["young", "old"])], None, ReadOptions())


def test_a_row_of_units_under_a_matrix_header_is_left_out():
    grid = read_grid(b"age,a,b\n,-,-\na,1,2\nb,3,4\n", {}, ReadOptions())
    assert by_group_from(grid, [("age", ["a", "b"])] * 2, None, ReadOptions()).values["b", "a"] == 3


def test_percentages_are_shares_from_either_kind_of_file():
    def formatted(_, sheet):
        sheet["B2"].number_format = sheet["B3"].number_format = "0.0%"

    for content in ("t;cases\n1;12%\n2;0,7 %\n", workbook([["t", "cases"], [1, 0.12], [2, 0.007]], formatted)):
        assert read(content) == {"1.0": 0.12, "2.0": 0.007}
        assert "12% is 0.12" in " ".join(data(content).assumptions)
        grid = read_grid(content if isinstance(content, bytes) else content.encode(), {}, ReadOptions())
        assert list(by_group_from(grid, [("t", ["1", "2"])], None, ReadOptions()).values.values()) == [0.12, 0.007]
    with pytest.raises(InputError, match="among percentages"):
        read("t,cases\n1,12%\n2,13\n")
