"""Tables that people make: their layouts, their spellings, and their mistakes."""

import gzip
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_array_equal

from stlib import io
from stlib.io import files, panel

WIDE = "date,007,NA,Zürich\n2001-01-13,1.5,2,3\n2001-01-14,-2.25,1234.5,4\n2001-01-16,0.5,,7\n"
LONG = (
    "station,date,value\n007,2001-01-13,1.5\n007,2001-01-14,-2.25\n007,2001-01-16,0.5\n"
    "NA,2001-01-13,2\nNA,2001-01-14,1234.5\n"
    "Zürich,2001-01-13,3\nZürich,2001-01-14,4\nZürich,2001-01-16,7\n"
)
EXPECTED = xr.DataArray(
    [[1.5, 2, 3], [-2.25, 1234.5, 4], [nan, nan, nan], [0.5, nan, 7]],
    {"time": pd.date_range("2001-01-13", periods=4), "station": ["007", "NA", "Zürich"]},
)
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
TWELVE = ",".join(map(str, range(1, 13)))


def semicolons(text):
    return text.replace(",", ";")


def newest_first(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(reversed(rows))


def dates_as(spelling):
    def respell(text):
        for day in (13, 14, 16):
            text = text.replace(f"2001-01-{day}", spelling.format(day))
        return text

    return respell


SAVED = {
    "clean": str,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "windows": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda t: t.replace("\n", "\r").replace("ü", "u\u0308"),
    "gzip": lambda t: gzip.compress(t.encode()),
    "decimal commas": lambda t: semicolons(t).replace(".", ","),
    "thousands": lambda t: semicolons(t).replace(".", ",").replace("1234", "1.234"),
    "spaces": lambda t: t.replace(",,", ",NA,").replace(",", "   "),
    "title": lambda t: "Rain, daily\nPeriod,2001\nSource,our gauges\n\n" + t,
    "padded title": lambda t: "Date,2020-05-01,,\nMade by,us,,\n,,,\n" + t,
    "blank rows": lambda t: t.replace("\n", "\n\n,,\n", 2) + " \n",
    "upper case": lambda t: t.replace("date", "DATE ").replace("station", "Station_ID"),
    "newest first": newest_first,
    "joined twice": lambda t: t + t,
    "code for a gap": lambda t: t.replace(",,", ",-9999,").replace("-2.25", "−2.25"),
    "trailing separator": lambda t: t.replace("\n", ",\n"),
} | {
    spelling: dates_as(spelling)
    for spelling in (
        *("{}/01/2001", "1/{}/2001", "{}.1.2001", "2001/01/{}", "200101{}", "{}-JAN-2001"),
        *('"January {}th, 2001"', "{} janv. 2001", "2001-01-{}T00:00:00Z", "1/{}/2001 12:00 AM"),
    )
}


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("saved", SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(write, text, saved):
    xr.testing.assert_equal(io.read_stations(write(SAVED[saved](text))), EXPECTED)


@pytest.mark.parametrize(
    "text, message, argument, values",
    [
        ("date,A\n01/02/2001,1\n01/03/2001,2", "line 2.*dayfirst=", {"dayfirst": True}, [1, 2]),
        ('date,A\n2001,"1,234"\n2002,5', "line 2.*decimal=", {"decimal": ","}, [1.234, 5]),
        ("date;A\n2001;1.234\n2002;987", "line 2.*decimal=", {"decimal": ","}, [1234, 987]),
        ("date,A\n2001,1\n2001,4", "line 2.*line 3.*duplicates=", {"duplicates": "mean"}, [2.5]),
        ("date,A\n2001,1\n2001,4", "conflicting", {"duplicates": "first"}, [1]),
        ("date,A\n2001,1\n2001,4", "conflicting", {"duplicates": "last"}, [4]),
        ("id,year,a,b\nX,2001,1,2", "several variables: 'a', 'b'", {"variable": "B"}, [2]),
        ("year,tmax,tmin\n2001,1,2", "several variables.*variable=", {"variable": "tmin"}, [2]),
        ("id,year,element,value\nX,2001,a,1\nX,2001,b,2", "variable=", {"variable": "b"}, [2]),
        ("year,ID,NV\n2001,1.5,2", 'layout="wide"', {"layout": "wide"}, [1.5, 2]),
        ("year,A\n2001,1\n\n2002,x?", "line 4, column 'A'.*missing=", {"missing": "x?"}, [1, nan]),
        ("year,A\n2001,1\n2002,3\n2003,-99.9", "line 4.*missing=", {"missing": -99.9}, [1, 3, nan]),
        ("year,A\n2001,1\n2002,3\n2003,999", r"missing=\[\]", {"missing": []}, [1, 3, 999]),
        ("v,when\n1,2001\n2,2002", "columns=", {"columns": {"year": "when"}}, [1, 2]),
        ("year,Томск\n2001,1".encode("cp1251"), "line 1.*encoding=", {"encoding": "cp1251"}, [1]),
        (
            "date,A\n2001-01-01 07:00,1\n2001-01-02 07:10,2\n2001-01-03 07:00,3",
            'out of step.*step="day"',
            {"step": "day"},
            [1, 2, 3],
        ),
    ],
)
def test_an_open_question_names_the_argument_that_settles_it(
    write, text, message, argument, values
):
    with pytest.raises(ValueError, match=message):
        io.read_stations(write(text))
    assert_array_equal(io.read_stations(write(text), **argument).values.ravel(), values)


@pytest.mark.parametrize(
    "first, second, expected",
    [
        ("12/31/99", "1/1/00", ["1999-12-31", "2000-01-01"]),
        ("31.12.49 06:00", "31.12.49 18:00", ["2049-12-31T06", "2049-12-31T18"]),
        ("1-Jan-50", "2-Jan-50", ["1950-01-01", "1950-01-02"]),
        ("Dec-99", "Jan-00", ["1999-12", "2000-01"]),
    ],
)
@pytest.mark.parametrize("heading", ["date", ""])
def test_a_two_digit_year_needs_its_century(write, heading, first, second, expected):
    path = write(f"{heading},A\n{first},1\n{second},2")
    with pytest.raises(ValueError, match="line 2.*earliest_year="):
        io.read_stations(path)
    assert_array_equal(io.read_stations(path, earliest_year=1950).time, np.array(expected, "M8[s]"))


def test_a_variable_keeps_its_rows_however_they_spell_it(write):
    path = write("id,year,element,value\nX,2001,Rain,1\nX,2002,RAIN,2\nX,2003,rain.,3\nX,2001,T,9")
    assert_array_equal(io.read_stations(path, "rain")[:, 0], [1, 2, 3])


def test_units_in_wide_brackets(write):
    assert io.read_stations(write("year,Rain （mm）\n2001,1")).units == "mm"


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "is empty"),
        ("date,A\n", "no rows of data"),
        ("2001-01-01,1\n2001-01-02,2", "has no header"),
        ("date,A\n2001-02-28,1\n2001-02-30,2", "line 3.*not in the calendar"),
        ("year,month,A\n2001,12,1\n2001,13,2", "line 3.*not in the calendar"),
        ("year,A\n2001,1\n20011,2", "line 3.*four-digit year"),
        ("id,year,element,value\nX,2001,a,1\nX,2002,,2", "line 3.*names no variable"),
        ("date,A\n2001-01-01,1\n2001-01-02,1\nTotal,2", "line 4.*not a date"),
        ("date,A\n2001-01-01,1\n2001-01-02,1\n2001-01,2", "line 4.*more or less exact"),
        ("date,A\n13/01/2001,1\n01/14/2001,2", "line 2.*day first.*line 3.*month first"),
        ("date;A\n2001;1,5\n2002;2,5\n2003;3.5", "line 4.*another decimal mark"),
        ("date,A\n2001,1\n2002,2,5", "line 3 has 3 fields"),
        ("date,A\n2001,1\n2002,inf", "line 3.*not a number"),
        ('date,A\n2001,1\n2002,"2\n' + "2003,3\n" * 9, "line 3.*quote"),
        ("year,Jun,Jul,Aug\n2001,1,2,3", "not for all twelve"),
        ("year,A,B\n2001,1.5 mm,2", "line 2, column 'A'.*not a number"),
        (
            "date,A\n" + "".join(f"2001-0{m}-01,1\n" for m in range(1, 10)) + "2001-10-15,1",
            "line 11",
        ),
        ("date,A,A\n2001,1,2", "two columns named 'A'"),
        ("date,A,\n2001,1,2", "line 2.*no name"),
        ("date,A\n2001,\n2002,NA", "only gaps"),
        ("id,year,v\nA,2001,1\n,2002,1", "line 3.*no station id"),
        ("id,year,v,units\nA,2001,1,mm\nB,2001,1,in", "several units"),
        ("id,year,v,lat,lon\nA,2001,1,120,40", "line 2.*swapped"),
        ("id,year,v,lat,lon\nA,2001,1,40,5\nA,2002,1,41,5", "'A' has lats that differ"),
        ("date,A\n2001-01-01,1\n2001-01-02,1\n9001-01-03,1", "line 4.*7,000 years.*mistyped"),
        (b"\x89HDF\r\n", "read_field"),
        (gzip.compress(WIDE.encode(), mtime=0)[:-9], "damaged"),
        (b"PK\x03\x04junk", "damaged workbook"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(write, text, message):
    with pytest.raises(ValueError, match=message):
        io.read_stations(write(text))


@pytest.mark.parametrize(
    "text, message, total",
    [
        ("year,A,notes\n2001,1,windy\n2002,2,", "'notes' hold no numbers", 3),
        ("year,A,B\n2001,1,2\n2002,4", "fewer fields.*line 3", 7),
        ("year,A\n2001,1\n2002,T", "line 3.*trace", 1),
        ("date,A\n36904,1\n36905,2", "day number: 2001-01-13", 3),
        ("year,A\n2001,1\n2002,2\n2103,4", "line 4.*mistyped", 7),
        ("id,year,v\nOslo,2001,1\nOSLO,2002,2", "nearly the same", 3),
        ("id,year,v\n6155790.0,2001,1\n6.11E+03,2001,2", "take them for numbers", 3),
        (f"year,{TWELVE}\n2001,{TWELVE}", "read as months", 78),
    ],
)
def test_nothing_is_dropped_or_guessed_in_silence(write, text, message, total):
    with pytest.warns(io.ReadWarning, match=message) as caught:
        assert io.read_stations(write(text)).sum() == total
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "header, rows, expected",
    [
        ("year", ["1990", "1993"], pd.date_range("1990", "1993", freq="YS")),
        ("year,month", ["1990,Dec", "1991,2"], pd.date_range("1990-12", "1991-02", freq="MS")),
        ("month", ["1990-11", "1991-01"], pd.date_range("1990-11", "1991-01", freq="MS")),
        ("date", ["1990-01-31", "1990-02-28"], pd.date_range("1990-01", "1990-02", freq="MS")),
        ("YEAR,MO,DY", ["1992,2,28", "1992,3,1"], pd.date_range("1992-02-28", "1992-03-01")),
        ("", ["1990-01-16", "1990-02-01"], pd.to_datetime(["1990-01-16", "1990-02-01"])),
        ("year", ["1659", "1660"], np.array(["1659", "1660"], "datetime64[s]")),
        (
            "date,time",
            ["1990-01-01,06:00", "1990-01-01,12:00", "1990-01-02,00:00"],
            pd.date_range("1990-01-01 06:00", "1990-01-02", freq="6h"),
        ),
        (
            "time",
            ["2020-10-25T01:00+02:00", "2020-10-25T02:00+02:00", "2020-10-25T02:00+01:00"],
            pd.date_range("2020-10-24 23:00", periods=3, freq="h"),
        ),
    ],
)
def test_the_time_step_is_found_and_skipped_dates_become_gaps(write, header, rows, expected):
    result = io.read_stations(write(f"{header},A\n" + "".join(f"{row},1\n" for row in rows)))
    assert_array_equal(result.time, expected)
    assert result.count() == len(rows)


@pytest.mark.parametrize("first", ["Year", ""])
def test_year_by_month_leaves_the_annual_column_out(write, first):
    text = f"{first},{MONTHS},Annual\n1992,{TWELVE},78\n1990,{TWELVE},78\n"
    result = io.read_stations(write(text, "oslo.csv"), units="mm")
    assert_array_equal(result.sel(station="oslo"), [*range(1, 13), *[nan] * 12, *range(1, 13)])
    assert_array_equal(result.time, pd.date_range("1990", periods=36, freq="MS"))
    assert result.units == "mm"


def test_a_row_for_each_station_and_a_column_for_each_year(write):
    result = io.read_stations(write("id,lat,lon,1990,1991\nB,1,2,5,6\nA,3,4,7,8\n"))
    assert result.values.tolist() == [[7, 5], [8, 6]]
    assert result.lat.values.tolist() == [3, 1]


def test_stations_with_the_names_of_other_columns_are_kept(write):
    for first in ("date", "year"):
        result = io.read_stations(write(f"{first},MO,Alt,KS\n2001,1.5,2,3\n"))
        assert result.station.values.tolist() == ["MO", "Alt", "KS"]


@pytest.mark.parametrize(
    "text",
    [
        "id,year,Rain (mm),Latitude,Longitude\nA,2001,1,40.5 S,350\n",
        "year,A\nlat,-40.5\nlon,10°W\nunits,mm\n2001,1\n",
        "Station: A\nLatitude: -40.5\nLongitude: -10\n\nyear,rain [mm]\n2001,1\n",
    ],
)
def test_coordinates_and_units_inside_the_file(write, text):
    result = io.read_stations(write(text))
    assert (result.station.item(), result.lat.item(), result.lon.item()) == ("A", -40.5, -10)
    assert (result.item(), result.units) == (1, "mm")


def test_coordinates_in_a_second_file_or_a_frame(write):
    text = "Our gauges\nLON;LAT;ID\n8,5;47,1;ZÜRICH\n3;41;NA\n0;0;spare\n-3,25;40,5;007\n"
    frame = pd.DataFrame({"lat": [40.5, 41, 47.1], "lon": [-3.25, 3, 8.5]}, ["007", "NA", "Zürich"])
    for coordinates in (write(text, "places.csv"), frame):
        result = io.read_stations(write(WIDE), coordinates=coordinates)
        assert_array_equal([result.lat, result.lon], frame.T)
    with pytest.raises(ValueError, match="'007'.*drop zeros"):
        io.read_stations(write(WIDE), coordinates=write(text.replace("007", "7"), "places.csv"))


def test_a_workbook_with_real_dates_padded_ids_and_several_sheets(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "rain.xlsx"
    book.active.append(["Read me first"])
    sheet, places = book.create_sheet("rain"), book.create_sheet("places")
    for row in (["Rain"], [], ["Date", 7, "NA", "Zürich"]):
        sheet.append(row)
    sheet["B3"].number_format = "000"
    for day, *values in ((13, 1.5, 2, 3), (14, -2.25, 1234.5, "4"), (16, 0.5, None, 7)):
        sheet.append([datetime(2001, 1, day), *values])
    for row in (["id", "lat", "lon"], ["007", 1, 2], ["NA", 3, 4], ["Zürich", 5.5, 6]):
        places.append(row)
    book.save(path)
    result = io.read_stations(path, coordinates=path)
    xr.testing.assert_equal(result.drop_vars(["lat", "lon"]), EXPECTED)
    assert result.lat.values.tolist() == [1, 3, 5.5]

    book.copy_worksheet(sheet)["C5"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(ValueError, match="sheet='rain'"):
        io.read_stations(path)
    with pytest.raises(ValueError, match="line 5, column 'NA'"):
        io.read_stations(path, sheet="rain Copy")


def test_many_files_and_chosen_stations(write, tmp_path):
    write("year,rain (mm)\n2001,1\n", "b.csv"), write("year,Rain (mm)\n2002,2\n", "a.csv")
    assert_array_equal(io.read_stations(tmp_path / "*.csv"), [[nan, 1], [2, nan]])
    assert io.read_stations(tmp_path / "*.csv", stations="b").values.tolist() == [[1]]
    write("year,rain (in)\n2002,2\n", "c.csv")
    with pytest.raises(ValueError, match="units differ.*c.csv"):
        io.read_stations(tmp_path / "*.csv")
    for text in (WIDE, LONG):
        result = io.read_stations(write(text), stations=["Zürich", "007"])
        xr.testing.assert_equal(result, EXPECTED[:, [2, 0]])
        with pytest.raises(ValueError, match="no records for.*'Bern'"):
            io.read_stations(write(text), stations=["Bern"])
    with pytest.raises(FileNotFoundError, match="No file matches"):
        io.read_stations(tmp_path / "*.txt")


def test_the_limits_refuse_before_anything_is_allocated(write, monkeypatch):
    rows = "".join(f"s{i},{1000 + i}-01-0{1 + i % 9},1\n" for i in range(3000))
    with pytest.raises(ValueError, match=f"limit of {panel.MAX_CELLS:,} cells"):
        io.read_stations(write("id,date,v\n" + rows), step="day")
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="more than the limit"):
        io.read_stations(write(gzip.compress(b"0" * 2000)))


def test_a_result_survives_netcdf_and_csv(write, tmp_path):
    result = io.read_stations(write(LONG), "rain", units="mm")
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "out.nc"), result)
    for frame in (result.to_pandas(), result.to_dataframe(), result.to_dataframe().reset_index()):
        frame.to_csv(tmp_path / "out.csv")
        xr.testing.assert_equal(io.read_stations(tmp_path / "out.csv"), result)
