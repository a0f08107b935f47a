"""The providers' station formats: units, codes, flags and traces."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from stlib import io
from tests.io.providers import fixed, inventory

ID = "XXM00012345"
DLY = "\n".join(
    [
        fixed(f"{ID}200002PRCP", [0, 25, 9000, *[10] * 26], 31, {0: "T 6", 2: " G6"}),
        fixed(f"{ID}200002TMAX", [-123], 31),
        fixed(f"{ID}200002SNOW", [30], 31).rstrip(),
        fixed(f"{ID}200004PRCP", [7], 31),
    ]
)


def test_ghcn_monthly_finds_its_inventory_and_heeds_quality_flags(write):
    lines = [
        fixed(f"{ID}1990TAVG", [-1234, 5, 3155, 200], 12, {1: "a k", 2: " Ok", 3: " Ak"}),
        fixed(f"{ID}1992TAVG", [100] * 12, 12),
    ]
    path = write("\r\n".join(lines), "v4.dat")
    write(inventory(ID, -45.5, -120.25, "AN_OUTPOST"), "v4.inv")
    with pytest.warns(io.ReadWarning, match="1 value.*v4.dat, line 1"):
        result = io.read_stations(path)
    assert_array_equal(result[:, 0], [-12.34, 0.05, nan, 2, *[nan] * 20, *[1] * 12])
    assert result.attrs == {"units": "degC", "flagged_values_removed": 1}
    assert [result[c].item() for c in ("name", "lat", "lon")] == ["AN_OUTPOST", -45.5, -120.25]
    assert io.read_stations(path, flagged="keep")[2].item() == 31.55


def test_ghcn_daily_scales_each_element(write):
    path = write(DLY, "one.dly")
    places = write(inventory(ID, 1, 2, "FAR AWAY", daily=True), "ghcnd-stations.txt")
    rain = io.read_stations(path, "prcp", places, flagged="gap")
    assert_array_equal(rain[:, 0], [0, 2.5, nan, *[1] * 26, *[nan] * 31, 0.7, *[nan] * 29])
    assert (rain.units, rain["name"].item()) == ("mm", "FAR AWAY")
    assert io.read_stations(path, "TMAX")[0].item() == -12.3
    assert io.read_stations(path, "SNOW")[0].item() == 30
    with pytest.raises(ValueError, match="several variables: 'PRCP', 'TMAX', 'SNOW'"):
        io.read_stations(path)
    with pytest.raises(ValueError, match="read in 'degC', not 'degF'"):
        io.read_stations(path, "TMAX", units="degF")


@pytest.mark.parametrize(
    "text, message",
    [
        (DLY[:-10], "line 4.*cut short"),
        (DLY.replace("   25", "  2 5"), "line 1: '  2 5' is not a whole number"),
        (DLY.replace("200002PRCP", "200102PRCP"), "line 1.*not in the calendar"),
    ],
    ids=["short", "garbled", "29 February"],
)
def test_a_bad_fixed_width_line_is_named(write, text, message):
    with pytest.raises(ValueError, match=message):
        io.read_stations(write(text), "PRCP")


@pytest.mark.parametrize(
    "header", ["", "My title\n", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"]
)
def test_ghcn_daily_by_station(write, header):
    rows = ["01,PRCP,0,T,,6,", "01,TMAX,5,,,6,", "02,PRCP,25,,,6,0700", "04,PRCP,9000,,G,6,"]
    path = write(header + "".join(f"{ID},200002{row}\n" for row in rows))
    assert_array_equal(io.read_stations(path, "PRCP", flagged="gap")[:, 0], [0, 2.5, nan, nan])


def test_a_garbled_element_does_not_lose_its_row(write):
    rows = f"{ID},20000201,PRCP,10,,,6,\n{ID},20000202,{{}},20,,,6,\n"
    assert_array_equal(io.read_stations(write(rows.format("prcp.")))[:, 0], [1, 2])
    with pytest.raises(ValueError, match="line 2.*not a GHCN element"):
        io.read_stations(write(rows.format("PR CP")), "PRCP")


def test_climate_data_online_must_be_told_its_units(write):
    path = write(
        '"STATION","NAME","DATE","PRCP","PRCP_ATTRIBUTES","TMAX"\n'
        f'"{ID}","HERE, AK US","2021-01-01","2.00",",,W,2400","212"\n'
        f'"{ID}","HERE, AK US","2021-01-02","0.00","T,,W","32"\n'
        f'"{ID}","HERE, AK US","2021-01-03","9.00",",X,W","9999"\n'
    )
    with pytest.raises(ValueError, match='units="standard"'):
        io.read_stations(path, "TMAX")
    assert_allclose(io.read_stations(path, "TMAX", units="standard")[:, 0], [100, 0, nan])
    for units, first in (("standard", 50.8), ("metric", 2), ("tenths", 0.2)):
        rain = io.read_stations(path, "PRCP", units=units, flagged="gap")
        assert_allclose(rain[:, 0], [first, 0, nan])
        assert rain.units == "mm"


def canadian(form):
    days = [("1.5", ""), ("", "T"), ("", "M"), ("0.0", "C"), ("8.0", "A"), ("2.0", "E")]
    header = "Date/Time,Year,Month,Day,Max Temp (°C),Max Temp Flag,Total Precip (mm),"
    header += "Total Precip Flag"
    front, place = "Longitude (x),Latitude (y),Station Name,Climate ID,", "-80.5,43.5,ÎLE,0123456,"
    if form == "French":
        front, place = (
            "Longitude (x),Latitude (y),Nom de la Station,ID climatologique,",
            '"-80,5","43,5",ÎLE,0123456,',
        )
        header = "Date/Heure,Année,Mois,Jour,Temp max.(°C),Temp max. Indicateur,"
        header += "Précip. tot. (mm),Précip. tot. Indicateur"
        days = [(value.replace(".", ","), flag) for value, flag in days]
    if form == "old":
        front = "Station Name,ÎLE\nLatitude,43.5\nLongitude,-80.5\nClimate Identifier,0123456\n"
        front, place = front + 'WMO Identifier,""\n\nLegend\nM,Missing\nT,Trace\n\n', ""
    rows = [f'{place}1980-05-0{d},1980,05,0{d},1,,"{v}",{f}' for d, (v, f) in enumerate(days, 1)]
    return "\n".join([front + header, *rows]).encode("latin-1" if form == "old" else "utf-8-sig")


@pytest.mark.parametrize("form", ["English", "French", "old"])
@pytest.mark.parametrize("variable", ["Total Precip (mm)", "Précip. tot.", "PRCP"])
def test_environment_canada_in_each_form(write, form, variable):
    path = write(canadian(form))
    with pytest.warns(io.ReadWarning) as caught:
        rain = io.read_stations(path, variable)
    assert ["several days" in str(w.message) for w in caught] == [True, False]
    assert_array_equal(rain[:, 0], [1.5, 0, nan, nan, 8, 2])
    assert (rain.name, rain.units) == ("Total Precip", "mm")
    place = [rain[c].item() for c in ("station", "name", "lat", "lon")]
    assert place == ["0123456", "ÎLE", 43.5, -80.5]
    assert io.read_stations(path, variable, flagged="keep")[3].item() == 0


@pytest.mark.parametrize(
    "name, encoding, skip, column",
    [("english", "utf-8", 1, 23), ("french", "utf-8", 1, 23), ("old-latin1", "latin-1", 25, 19)],
)
def test_real_canadian_files(real_files, name, encoding, skip, column):
    path = real_files / f"formats/eccc-daily-{name}.csv"
    rows = list(csv.reader(path.read_text(encoding).splitlines()))[skip:]
    expected = [float(row[column].replace(",", ".") or "nan") for row in rows]
    assert_array_equal(io.read_stations(path, "PRCP")[:, 0], expected)


@pytest.mark.parametrize(
    "name, element, start, per_unit",
    [
        ("USW00003870.dly", "TMIN", 21, 10),
        ("ghcnm-v3-texas.dat", "TAVG", 19, 100),
        ("ghcnm-v4-sample.dat", "TAVG", 19, 100),
    ],
)
def test_real_ghcn_files_against_a_plain_loop(real_files, name, element, start, per_unit):
    path, expected = real_files / "formats" / name, {}
    for line in (t for t in path.read_text().splitlines() if t[start - 4 : start] == element):
        for n, i in enumerate(range(start, len(line), 8), start=1):
            if line[i : i + 5] != "-9999":
                date = f"{line[11:15]}-" + (
                    f"{line[15:17]}-{n:02}" if start == 21 else f"{n:02}-01"
                )
                expected[date, line[:11]] = int(line[i : i + 5]) / per_unit
    result = io.read_stations(path, element, flagged="keep").to_pandas()
    assert result.set_axis(result.index.strftime("%F")).stack().dropna().to_dict() == expected


def test_real_tables_against_pandas(real_files):
    export = real_files / "formats/noaa-cdo-daily.csv"
    rain = io.read_stations(export, "PRCP", units="standard")
    assert_allclose(rain[:, 0], 25.4 * pd.read_csv(export)["PRCP"])
    wide, long = real_files / "ontario/daily.csv", real_files / "steppe/monthly.csv"
    ontario = io.read_stations(wide, coordinates=wide.with_name("stations.csv"))
    assert_array_equal(ontario, pd.read_csv(wide, index_col=0))
    steppe = io.read_stations(long, coordinates=long.with_name("stations.csv"))
    assert_allclose(steppe.mean("time"), pd.read_csv(long).groupby("id")["tavg_c"].mean())
    assert np.isfinite(steppe.lat).all() and np.isfinite(ontario.lon).all()
    olr = real_files / "waves/olr-2000-twice-daily.nc"
    assert_array_equal(io.read_field(olr), xr.load_dataarray(olr).sortby("lat"))
