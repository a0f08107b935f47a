"""Read a CSV file or a workbook as cells of text under a header, each with its line number."""

import csv
import io
import re
import unicodedata
import zipfile
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, islice
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stlib import resources
from stlib.io import files
from stlib.io.names import ROLES, key
from stlib.io.options import Options

Row: TypeAlias = tuple[int, list[str]]
HeaderTest: TypeAlias = Callable[[list[str], list[list[str]]], bool]

MAX_TITLE_ROWS = 200


@dataclass(frozen=True)
class Table:
    """Cell (i, j) holds `words[codes[i, j]]`, so that each distinct text is parsed only once."""

    source: str
    header: list[str]
    words: np.ndarray
    codes: np.ndarray
    lines: np.ndarray
    header_line: int = 0
    title: list[list[str]] = field(default_factory=list)

    def rows(self, which: np.ndarray | slice) -> "Table":
        """The table with only some rows."""
        return replace(self, codes=self.codes[which], lines=self.lines[which])

    def columns(self, *which: int) -> "Table":
        """The table with only some columns, and only their words."""
        codes, used = pd.factorize(self.codes[:, list(which)].ravel())
        codes = codes.astype(np.int32).reshape(len(self.lines), len(which))
        header = [self.header[j] for j in which]
        return replace(self, header=header, words=self.words[used], codes=codes)

    def holds(self, column: int, test: Callable[[str], Any]) -> np.ndarray:
        """For each row, whether its text in `column` passes `test`."""
        cells = self.columns(column)
        return np.array([bool(test(word)) for word in cells.words], bool)[cells.codes[:, 0]]

    def place_of(self, word: int | np.integer) -> str:
        """The start of a message about the first cell that holds `words[word]`."""
        i, j = np.unravel_index((self.codes == word).argmax(), self.codes.shape)
        column = f", column {self.header[j]!r}" if self.header[j] else ""
        return f"{self.source}, line {self.lines[i]}{column}: {self.words[word][:60]!r}"


def roles(header: Sequence[str], given: Mapping[str, str]) -> dict[str, int]:
    """The column that plays each role, such as "date" or "station", where there is one."""
    keys = [key(name) for name in header]
    found = {role: keys.index(key(name)) for role, name in given.items() if key(name) in keys}
    for role, names in ROLES.items():
        free = [keys.index(name) for name in names.split() if name in keys]
        free = [j for j in free if j not in found.values()]
        if free and role not in given:
            found[role] = free[0]
    return found


def _clean(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\xa0", " ")
    return text.replace("\0", "").strip()


def _header_row(top: list[Row], is_header: HeaderTest) -> int | None:
    rows = [[_clean(cell) for cell in cells] for _, cells in top]
    filled = [i for i, row in enumerate(rows) if any(row)]
    for n, i in enumerate(filled):
        if len(rows[i]) > 1 and is_header(rows[i], [rows[j] for j in filled[n + 1 : n + 9]]):
            return i
    return None


def build(source: str, header: Row, rows: Iterable[Row], ragged: bool = False) -> Table:
    """A table of the rows that are not blank. Rows may be short if it is `ragged`."""
    names, short = [_clean(name) for name in header[1]], []
    width = len(names)
    named = max(j + 1 for j, name in enumerate(names) if name)
    words: dict[str, int] = defaultdict(count().__next__)
    codes, lines = array("i"), array("i")
    for line, cells in resources.progress(rows, f"Reading {source}"):
        if len(cells) != width:
            if not any(map(_clean, cells)) or cells[0].lstrip().startswith(("#", "```")):
                continue
            if any(map(_clean, cells[width:])):
                raise ValueError(
                    f"{source}, line {line} has {len(cells)} fields, but the header has {width}. "
                    "Put quotes round text or decimal commas that hold the separator."
                )
            if len(cells) < named and not ragged:
                short.append(line)
            cells = (cells + [""] * width)[:width]
        codes.extend(map(words.__getitem__, cells))
        lines.append(line)
    if short:
        files.warn(
            f"{source}: {len(short)} row(s) have fewer fields than the header (first: line "
            f"{short[0]}). Their last columns count as empty."
        )
    merged, texts = pd.factorize(np.array([_clean(word) for word in words], object))
    matrix = merged.astype(np.int32)[np.asarray(codes)].reshape(-1, width)
    filled = (texts != "")[matrix]
    # Files that were joined end to end repeat their header.
    repeats = np.flatnonzero((texts == names[named - 1])[matrix[:, named - 1]])
    filled[repeats[(texts[matrix[repeats]] == names).all(axis=1)]] = False
    if not filled.any():
        raise ValueError(f"{source} has a header but no rows of data.")
    used = [j for j in range(width) if names[j] or filled[:, j].any()]
    table = Table(source, [names[j] for j in used], texts, matrix[:, used], np.asarray(lines))
    return replace(table, header_line=header[0]).rows(filled.any(axis=1))


def split(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    """The fields of each row of a text file, with the number of the line on which it starts."""
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line + 3:
                raise csv.Error("a quoted text runs on over many lines")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{source}, line {line}: {error}. Is a quote left open?") from None


def _cell_text(cell: Any, decimal: str | None) -> str:
    value = cell.value
    if isinstance(value, int | float) and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id that is shown as 007
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal or ".")
    return "" if value is None else str(value)


def _sheets(data: bytes, source: str, options: Options) -> dict[str, Callable[[], Iterator[Row]]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > files.MAX_BYTES:
                raise ValueError(f"{source} unpacks to more than the limit of 2 GB. Split it.")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError):
        raise ValueError(
            f"{source} is an archive or a damaged workbook. Unpack it, or save it as .xlsx or CSV."
        ) from None

    def rows_of(sheet: Any) -> Callable[[], Iterator[Row]]:
        sheet.reset_dimensions()  # some programs store a wrong size, which would cut rows off
        return lambda: enumerate(
            ([_cell_text(cell, options.decimal) for cell in row] for row in sheet.iter_rows()), 1
        )

    sheets = {sheet.title: rows_of(sheet) for sheet in book.worksheets}
    if options.sheet is None:
        return sheets
    if options.sheet not in sheets:
        raise ValueError(f"{source} has no sheet {options.sheet!r}, only {files.listing(sheets)}.")
    return {options.sheet: sheets[options.sheet]}


def read_table(
    data: bytes, source: str, options: Options, tests: Sequence[HeaderTest], wanted: str
) -> Table:
    """The table under the first row that a test takes for a header; earlier tests go first.

    Each separator of a text file, or each sheet of a workbook, is tried. `wanted` ends the error
    if none has a header.
    """
    workbook = data.startswith(b"PK\x03\x04")
    if workbook:
        readings = _sheets(data, source, options)
    else:
        text = files.text_lines(data, source, options.encoding)

        def rows_at(separator: str) -> Iterator[Row]:
            text.seek(0)
            return split(text, separator, source)

        readings = {sep: partial(rows_at, sep) for sep in ("\t", ";", ",", "|", " ")}

    tops: dict[str, list[Row]] = {name: [] for name in readings}
    for name, rows in readings.items():
        with suppress(ValueError):  # quotes make no sense under a wrong separator
            tops[name].extend(islice(rows(), MAX_TITLE_ROWS))
    for test in tests:
        found = {name: _header_row(top, test) for name, top in tops.items()}
        starts = {name: start for name, start in found.items() if start is not None}
        if workbook and len(starts) > 1:
            raise ValueError(
                f"{source} has tables on the sheets {files.listing(starts)}. "
                f"Choose one, as in sheet={next(iter(starts))!r}."
            )
        for name, start in starts.items():
            top, body = tops[name], islice(readings[name](), start + 1, None)
            if workbook:  # a sheet leaves out the empty cells at the end of a row
                top[start][1].extend([""] * (max(len(r) for _, r in top) - len(top[start][1])))
            table = build(source, top[start], body, ragged=workbook)
            return replace(table, title=[list(map(_clean, cells)) for _, cells in top[:start]])
    first = next((cells for top in tops.values() for _, cells in top if any(cells)), [])
    raise ValueError(f"{source} starts with {files.listing(first, 6)}, and has no header {wanted}")
