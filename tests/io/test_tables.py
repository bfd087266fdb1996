from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from pvinet.errors import PvinetError
from pvinet.io import parse_datetimes, parse_numbers, read_table


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("separator", "weight"), [(",", "1.250"), (";", "1,250"), ("\t", "1.25")])
def test_a_manifest_as_people_save_it(save, encoding, separator, weight):
    rows = [["Study"], [], ["Patient ", "Weight kg", "labels"], ["007", weight, '"a;b"'], ["", "", ""], ["Zoë", ""]]
    path = save([separator.join(row) + "\r" for row in rows], encoding=encoding)
    table = read_table(path, expected=["patient", "weight_kg"])
    assert table[["patient", "labels"]].to_dict("index") == {
        4: {"patient": "007", "labels": "a;b"},
        6: {"patient": "Zoë", "labels": ""},
    }
    assert parse_numbers(table["weight_kg"]).dropna().to_dict() == {4: 1.25}


def test_a_workbook_keeps_its_row_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in [[], ["Gases"], ["time", "pCO2"], [], [datetime(2024, 2, 1, 10, 15), 5.25]]:
        book.active.append(row)
    book.save(tmp_path / "gases.xlsx")
    table = read_table(tmp_path / "gases.xlsx")
    assert parse_numbers(table["pCO2"]).to_dict() == {5: 5.25}
    assert parse_datetimes(table["time"])[5] == datetime(2024, 2, 1, 10, 15)


def test_one_unambiguous_date_settles_the_others(save):
    times = parse_datetimes(read_table(save("id,t\na,01/02/2024 10:00\nb,13/02/2024 9:05 pm\nc,\nd,45324.5\n"))["t"])
    assert times.tolist() == [datetime(2024, 2, 1, 10), datetime(2024, 2, 13, 21, 5), pd.NaT, datetime(2024, 2, 2, 12)]


@pytest.mark.parametrize(
    ("cells", "parse", "message"),
    [
        (["01/02/2024 10:00"], parse_datetimes, "line 2.*--date-order"),
        (["2024-02-01 10:00", "10:30"], parse_datetimes, "line 3.*not a date"),
        (["2024-02-01 10:00Z", "2024-02-01 11:00"], parse_datetimes, "line 3.*zone"),
        (["1", "about 2"], parse_numbers, "line 3.*not a number"),
        (['"1,250"'], parse_numbers, "line 2.*thousands"),
        (['"open', "2"], parse_numbers, "Line 2.*quotation"),
        (["1", "2", "3,4"], parse_numbers, "Line 4 has 3 cells"),
    ],
)
def test_doubtful_cells_are_named_by_line(save, cells, parse, message):
    with pytest.raises(PvinetError, match=message):
        parse(read_table(save(["id,x", *(f"a,{cell}" for cell in cells)]))["x"])


@pytest.mark.parametrize(("name", "encoding"), [("Иван", "cp1251"), ("佐藤ハルト", "cp932"), ("김민준", "cp949")])
def test_names_in_another_code_page_are_not_garbled(save, name, encoding):
    path = save(["id,patient", f"1,{name}"], encoding=encoding)
    with pytest.raises(PvinetError, match=r"Line 2 .*CSV UTF-8"):
        read_table(path)
    assert read_table(path, encoding=encoding)["patient"].tolist() == [name]


def test_western_names_with_many_accents_are_kept(save):
    names = ["Conceição", "Hämäläinen", "Pääkkönen", "Þórðardóttir"]
    assert read_table(save(["patient", *names], encoding="cp1252"))["patient"].tolist() == names
