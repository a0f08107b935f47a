"""Environment Canada's daily climate files: English, French, and the old form with a title."""

from dataclasses import replace

import numpy as np

from stlib.io import dates, layouts, numbers
from stlib.io.files import warn
from stlib.io.names import key
from stlib.io.options import Options
from stlib.io.panel import Records
from stlib.io.table import Table, roles

# The English heading, the units here, and other names: the French heading and GHCN's element.
_VARIABLES = {
    "Max Temp": ("degC", "tempmax", "tmax"),
    "Min Temp": ("degC", "tempmin", "tmin"),
    "Mean Temp": ("degC", "tempmoy", "tavg"),
    "Heat Deg Days": ("degC", "djc"),
    "Cool Deg Days": ("degC", "djr"),
    "Total Rain": ("mm", "pluietot"),
    "Total Snow": ("cm", "neigetot", "snow"),
    "Total Precip": ("mm", "preciptot", "prcp"),
    "Snow on Grnd": ("cm", "neigeausol", "snwd"),
    "Dir of Max Gust": ("degree", "dirrafmax"),
    "Spd of Max Gust": ("km/h", "vitrafmax"),
}
_ENGLISH = {alias: name for name, row in _VARIABLES.items() for alias in (key(name), *row[1:])}


def _columns(table: Table) -> dict[str, tuple[int, int]]:
    """The column of each variable, and that of its flags."""
    keys = [key(name) for name in table.header]
    return {
        _ENGLISH[name]: (j, keys.index(name + ending))
        for j, name in enumerate(keys)
        for ending in ("flag", "indicateur")
        if name in _ENGLISH and name not in ("tmax", "tmin", "tavg", "snow", "prcp", "snwd")
        if name + ending in keys
    }


def is_daily(table: Table) -> bool:
    """Whether a table has Environment Canada's daily headings."""
    return bool(_columns(table)) and {"date", "day"} <= set(roles(table.header, {}))


def read(table: Table, options: Options, stem: str) -> Records:
    """One variable of a daily file, under its English name."""
    columns, found = _columns(table), roles(table.header, options.columns)
    variable = options.variable and _ENGLISH.get(key(options.variable), options.variable)
    name = replace(options, variable=variable).choose(columns, table.source)
    table, ids, station, located = layouts.station_column(table, found, options, stem)
    if not table.lines.size:
        return Records.empty(table.source)

    def flag_is(*letters: str) -> np.ndarray:
        return table.holds(columns[name][1], lambda word: word.upper() in letters)

    cells = table.columns(columns[name][0])
    bounds = [word for word in cells.words if name == "Spd of Max Gust" and word.startswith("<")]
    if bounds:
        first = cells.place_of(cells.words.tolist().index(bounds[0]))
        warn(f"{first} is only a bound on the gust. Such days become gaps.")
    with_bounds = replace(options, missing=(*(options.missing or ()), *bounds))
    value = numbers.parse(cells, with_bounds)[:, 0] * (10 if name == "Dir of Max Gust" else 1)
    value[flag_is("T") & np.isnan(value)] = 0
    value[flag_is("M", "N", "Y")] = np.nan
    if (summed := table.lines[flag_is("A", "F")]).size and options.flagged is None:
        warn(
            f"{table.source}: {summed.size} value(s) are totals over several days (first: line "
            f'{summed[0]}). They are kept. For monthly totals, pass flagged="keep".'
        )
    # The columns of year, month and day survive a spreadsheet that rewrites the dates.
    time_roles = {role: j for role, j in found.items() if role in ("year", "month", "day")}
    time = dates.of_rows(table, time_roles if len(time_roles) == 3 else found, options)
    units, doubtful = _VARIABLES[name][0], flag_is("C", "L")
    return Records(
        table.source, ids, station, time, value, table.lines, name, units, located, doubtful, "day"
    )
