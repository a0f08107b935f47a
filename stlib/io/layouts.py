"""Tables that people make themselves: wide, long, and one row a year or a station."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from stlib.io import dates, numbers, places
from stlib.io.files import listing, warn
from stlib.io.names import MONTHS, PLACE, QUANTITY, ROLES, key, split_units, tidy_units
from stlib.io.options import Options
from stlib.io.panel import Records
from stlib.io.table import HeaderTest, Table, build, roles

_TIME = ("date", "year", "month", "day", "hour")
_MEASUREMENT = re.compile(r"[+-]?[.,]?\d[\d.,' ]*(e[+-]?\d+)?[^\d]{0,4}")  # perhaps with units
_WIDE_ADVICE = ' If each column is a station, pass layout="wide".'


def header_tests(options: Options) -> list[HeaderTest]:
    """Ways to know the header of a data table, the surest first."""

    def names_the_dates(row: list[str], below: list[list[str]]) -> bool:
        found = roles(row, options.columns)
        j = found.get("year", found.get("date"))
        if j is None:
            return False
        for other in below:
            if len(other) > max(j, 1) and re.search(r"\d", other[j]):
                return True
            if roles(other, options.columns).keys() & {"date", "year"}:
                return False  # the row was a title, such as "Period, 1951-90"
        return not below

    def lists_dates(row: list[str], _: list[list[str]]) -> bool:
        last = [cell for cell in row if cell][-2:]
        return "station" in roles(row, options.columns) and all(map(dates.is_date, last))

    def stands_over_dates(row: list[str], below: list[list[str]]) -> bool:
        fits = [len(other) == len(row) and dates.is_date(other[0]) for other in below[:2]]
        return bool(fits) and all(fits) and not re.search(r"\d", row[0])

    return [names_the_dates, lists_dates, stands_over_dates]


def station_column(
    table: Table, found: dict[str, int], options: Options, default: str
) -> tuple[Table, np.ndarray, np.ndarray, pd.DataFrame]:
    """The rows of the wanted stations, their ids, each row's index among them, and their places.

    A table without ids is one station, which the lines above it may name and place.
    """
    if "station" not in found:
        facts = [row if any(row[1:]) else row[0].split(":", 1) for row in table.title if row]
        facts = [row for row in facts if len(row) > 1 and row[1].strip()]
        header, row = [fact[0] for fact in facts], [fact[1] for fact in facts]
        above = build(table.source, (0, ["file", *header]), [(1, [default or "-", *row])])
        known = roles(above.header, {})
        name = above.words[above.codes[0, known["station"]]] if "station" in known else default
        ids = np.array([name], object)
        if options.stations is not None and name not in options.stations:
            table = table.rows(slice(0))
        station = np.zeros(len(table.lines), int)
        if "lat" in found:
            return table, ids, station, places.from_columns(table, found, ids[station])
        return table, ids, station, places.from_columns(above, known, ids)
    if options.stations is not None:
        table = table.rows(table.holds(found["station"], set(options.stations).__contains__))
    cells = table.columns(found["station"])
    for i in np.flatnonzero(cells.words == ""):
        raise ValueError(f"{cells.place_of(i)} is no station id. Give every row its station.")
    station = cells.codes[:, 0]
    return table, cells.words, station, places.from_columns(table, found, cells.words[station])


def _stated_units(stated: Iterable[str | None], source: str, options: Options) -> str | None:
    names = {key(tidy_units(units)): units for units in (*stated, options.units) if units}
    names = {k: units for k, units in names.items() if units not in ("-", "–")}
    if len(names) > 1:
        raise ValueError(
            f"{source} is said to be in several units: {listing(names.values())}. The units "
            "argument labels values and does not convert them. Read each part alone, and convert."
        )
    return next(iter(names.values()), None)


def _rows_under_header(table: Table, column: int) -> tuple[Table, dict[str, list[str]]]:
    """The data, and any rows of units, names or coordinates between it and the header."""
    extra: dict[str, list[str]] = {}
    for codes in table.codes[:6]:
        row = table.words[codes].tolist()
        role = next((r for r in PLACE if key(row[column]) in ROLES[r].split()), "units")
        if re.search(r"\d", row[column]) or role in extra:
            break
        if role == "units" and any(map(numbers.is_number, row)):
            break
        extra[role] = row
    if len(extra) == len(table.lines):
        raise ValueError(f"{table.source} has a header but no rows with dates.")
    return table.rows(slice(len(extra), None)), extra


def _value_columns(table: Table, taken: Iterable[int]) -> tuple[list[int], list[int]]:
    """The other columns, as those of values and those of nothing but words."""
    values: list[int] = []
    words: list[int] = []
    for j in sorted(set(range(len(table.header))) - set(taken)):
        texts = table.words[pd.unique(table.codes[:, j])]
        if not table.header[j]:
            if j == 0 and texts.size == len(table.lines) and all(map(str.isdigit, texts)):
                continue  # the row numbers that pandas and R write
            cells = table.columns(j)
            first = int((cells.words != "").argmax())
            raise ValueError(f"{cells.place_of(first)} stands in a column with no name. Name it.")
        numeric = any(map(_MEASUREMENT.fullmatch, map(numbers.plain, texts))) or all(
            map(numbers.is_value, texts)
        )
        (values if numeric else words).append(j)
    return values, words


def _month_columns(header: list[str]) -> list[int]:
    """The columns of January to December, or none."""
    keys = [key(name) for name in header]
    months = [
        MONTHS.get(k) or (int(m[1]) if (m := re.fullmatch(r"m?(\d\d?)", k)) else 0) for k in keys
    ]
    if all(months.count(month) == 1 for month in range(1, 13)) and max(months) == 12:
        return [months.index(month) for month in range(1, 13)]
    initials = "".join(k if len(k) == 1 else "-" for k in keys).find("jfmamjjasond")
    return list(range(initials, initials + 12)) if initials >= 0 else []


def _wide(
    table: Table, found: dict[str, int], extra: dict[str, list[str]], options: Options
) -> Records:
    columns, words = _value_columns(table, [found[role] for role in _TIME if role in found])
    names = {j: split_units(table.header[j]) for j in columns}
    # Brackets that differ from column to column are part of the ids: "London (ON)".
    if len({units for _, units in names.values()}) > 1 or len({*names.values()}) < len(names):
        names = {j: (table.header[j], None) for j in columns}
    if options.stations is not None:
        columns = [j for j in columns if names[j][0] in options.stations]
    elif not columns:
        raise ValueError(f"{table.source} has dates but no column of numbers.")
    elif words:
        left_out = listing(table.header[j] for j in words)
        warn(f"{table.source}: the column(s) {left_out} hold no numbers, and are left out.")
    ids = np.array([names[j][0] for j in columns], object)
    for twice in ids[pd.Index(ids).duplicated()] if options.duplicates == "error" else ():
        raise ValueError(
            f"{table.source} has two columns named {twice!r}. Rename one, or join them with "
            'duplicates="first", "last" or "mean".'
        )
    stated = [extra["units"][j].strip("()[]") if "units" in extra else names[j][1] for j in columns]
    located, given = pd.DataFrame(), [role for role in PLACE if role in extra]
    if given and columns:
        rows = [
            (table.header_line + 1, [names[j][0], *(extra[r][j] for r in given)]) for j in columns
        ]
        sideways = build(table.source, (0, ["station", *given]), rows)
        located = places.from_columns(sideways, roles(sideways.header, {}), ids)
    time = dates.of_rows(table, found, options)[:, None]
    value = numbers.parse(table.columns(*columns), options)
    units = _stated_units(stated, table.source, options)
    station, line = np.arange(ids.size), table.lines[:, None]
    return Records(
        table.source, ids, station, time, value, line, None, units, located, ordered=True
    )


def _time_roles(table: Table, options: Options) -> dict[str, int]:
    """The roles of the columns, with one way to tell the date."""
    found = roles(table.header, options.columns)
    for role, name in options.columns.items():
        if role not in found and role not in PLACE:
            raise ValueError(f"{table.source} has no column {name!r}: {listing(table.header)}.")
    for role in sorted(found.keys() & {"month", "day", "hour"} - options.columns.keys()):
        # A short heading such as MO or HH may be a station.
        fits = table.holds(found[role], lambda word: re.fullmatch(r"\d\d?|[^\W\d]+", word))
        is_part = ("year" in found and fits.mean() > 0.9) or (role == "hour" and fits.all())
        if len(table.header[found[role]]) < 3 and not is_part:
            del found[role]

    def last(column: int) -> str:
        return table.words[table.codes[-1, column]]

    both = "date" in found and "year" in found
    if both and key(table.header[found["date"]]) == "time" and len(last(found["date"])) < 9:
        found["hour"] = found.pop("date")
    if "date" not in found and "year" not in found:
        first = next((found.pop(role) for role in ("month", "day") if role in found), 0)
        if first or dates.is_date(last(0)) or "station" not in found:
            found["date"] = first
    if found.keys() & _TIME == {"date"} and re.fullmatch(r"\d{4}", last(found["date"])):
        found["year"] = found.pop("date")
    return found


def _refuse_values_as_ids(labels: Table) -> None:
    """A wide table with a station named ID or City is not a long one."""
    words = labels.words[:50]
    decimals = [i for i, word in enumerate(words) if re.fullmatch(r"-?\d+[.,]\d*[1-9]", word)]
    if decimals and all(map(numbers.is_value, words)):
        raise ValueError(
            f"{labels.place_of(decimals[0])} looks like a value, not a station id.{_WIDE_ADVICE} "
            'If it is an id, pass layout="long".'
        )


def _dates_across(table: Table, options: Options) -> tuple[list[int], np.ndarray]:
    """The columns that have a date for a heading, and those dates as one row."""
    columns = [j for j, heading in enumerate(table.header) if dates.is_date(heading)]
    headings, codes = np.array(table.header, object)[columns], np.arange(len(columns))[None]
    cells = Table(table.source, [""] * len(columns), headings, codes, np.array([table.header_line]))
    return columns, dates.parse(cells, options)


def _is_wide(table: Table, found: dict[str, int], options: Options) -> bool:
    """Whether the columns are stations: nothing else says where, and none is a known quantity."""
    if options.layout or found.keys() & {"station", "lat", "variable"}:
        return options.layout == "wide"
    keys = [key(heading) for heading in table.header]
    named = options.variable is not None and key(options.variable) in keys
    return not named and not any(map(QUANTITY.fullmatch, keys))


def _value_column(table: Table, found: dict[str, int], options: Options) -> int:
    """The column of a long table that holds the variable."""
    columns = _value_columns(table, found.values())[0]
    if options.variable is None:
        filled = [j for j in columns if any(map(numbers.is_number, table.columns(j).words))]
        columns = filled or columns
    plain = [j for j in columns if key(table.header[j]) == "value"]
    if plain and ("variable" in found or len(columns) == 1):
        return plain[0]
    if "variable" in found:
        options = replace(options, variable=None)
    heading = options.choose((table.header[j] for j in columns), table.source, _WIDE_ADVICE)
    if table.header.count(heading) > 1:
        raise ValueError(f"{table.source} has two columns named {heading!r}. Rename one.")
    return table.header.index(heading)


def _rows_of_variable(table: Table, column: int, options: Options) -> tuple[Table, str]:
    """The rows of the chosen variable, however each spells it, and its name."""

    def folded(word: str) -> str:
        return numbers.plain(word).rstrip(".") if len(word) > 2 else word  # P is not p

    cells = table.columns(column)
    for i in np.flatnonzero(cells.words == ""):
        raise ValueError(f"{cells.place_of(i)} names no variable. Mend or remove the row.")
    spellings = {folded(word): word for word in sorted(cells.words, reverse=True)}
    name = options.choose(sorted(spellings.values()), table.source)
    return table.rows(table.holds(column, lambda word: folded(word) == folded(name))), name


def read(table: Table, options: Options, stem: str) -> Records:
    """The records of a table. `stem` names the station if the table does not."""
    found, extra = _time_roles(table, options), dict[str, list[str]]()
    if dated := "date" in found or "year" in found:
        table, extra = _rows_under_header(table, found.get("date", found.get("year", 0)))
    months = _month_columns(table.header) if found.keys() & _TIME <= {"year", "day"} else []
    if dated and not (months or options.layout) and sum(key(h) in MONTHS for h in table.header) > 2:
        raise ValueError(
            f"{table.source} has columns for months, but not for all twelve under a column of "
            f"years: {listing(table.header, 15)}. Add the others, empty.{_WIDE_ADVICE}"
        )
    if dated and (options.layout == "wide" or not months and _is_wide(table, found, options)):
        return _wide(table, found, extra, options)
    name, step, stated = options.variable, None, []
    if "variable" in found:
        table, name = _rows_of_variable(table, found["variable"], options)
    if not dated:
        columns, across = _dates_across(table, options)
    elif months:
        if "day" in found:
            raise ValueError(f"{table.source} has days down and months across. Make it long.")
        if table.header[months[0]].isdigit() and "station" not in found and not options.layout:
            warn(f"{table.source}: the columns 1 to 12 are read as months.{_WIDE_ADVICE}")
        columns, step = months, "month"
    else:
        columns = [_value_column(table, found, options)]
        heading, units = split_units(table.header[columns[0]])
        stated.append(units)
        if "variable" not in found and (name is None or key(heading) != "value"):
            name = heading
    if "station" in found and "station" not in options.columns and not options.layout:
        _refuse_values_as_ids(table.columns(found["station"]))
    table, ids, station, located = station_column(table, found, options, stem)
    if not table.lines.size:
        return Records.empty(table.source)
    time = dates.of_rows(table, found, options)[:, None] if dated else across
    if step == "month":
        time = (time.astype("datetime64[M]") + np.arange(12).astype("m8[M]")).astype(time.dtype)
    if "units" in extra:
        stated += [extra["units"][j].strip("()[]") for j in columns]
    if "units" in found:
        stated += table.columns(found["units"]).words.tolist()
    value = numbers.parse(table.columns(*columns), options)
    units = _stated_units(stated, table.source, options)
    line = table.lines[:, None]
    return Records(
        table.source, ids, station[:, None], time, value, line, name, units, located, step=step
    )
