"""Tables of numbers, as programs and spreadsheets save them."""

import codecs
import csv
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from fastphase._internal.types import Array
from fastphase.io import _contents
from fastphase.io._contents import Contents, FormatError

_MOST_BYTES = 256 * 2**20
_MOST_TITLE_LINES = 50
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""}
)
_NUMBER = re.compile(r"[+-]?((\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_SPREADSHEET_ERROR = r"#(N/A|NAME\?|[A-Z/0]+!)"
_UNMEASURED = re.compile(rf"|na|n/a|null|{_SPREADSHEET_ERROR}", re.IGNORECASE)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}([{0}' ]\d{{3}})+([{1}]\d*)?"

Row = tuple[int, list[str]]


def read_text(path: Path, resources: ExitStack) -> Contents:
    if (size := path.stat().st_size) > _MOST_BYTES:
        raise FormatError(f"it has {size} bytes, and the limit for text is {_MOST_BYTES >> 20} MiB")
    rows, skipped = _table(_decode(path.read_bytes()))
    values = _numbers(rows)
    if 1 in values.shape:
        values = values.ravel()
    entry = _contents.whole(values.shape, values.dtype, lambda: values)
    entry.notes += skipped
    return Contents.single(entry)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise FormatError(f"it is truncated or damaged {encoding} text") from None
        # Digits are the same in every code page, and titles are skipped.
        text = data.decode("latin-1")
    if "\0" in text:
        raise FormatError("it is not text")
    return text.translate(_PLAIN)


def _table(text: str) -> tuple[list[Row], list[str]]:
    """The cells that hold numbers, by line, and notes on what was left out."""
    lines = [
        (number, line)
        for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1)
        if line.strip(' \t;,|"') and not re.match(rf"\s*(?!{_SPREADSHEET_ERROR})[#%]", line)
    ]
    if not lines:
        raise FormatError("it holds no numbers")
    delimiter = _delimiter([line for _, line in lines[-_MOST_TITLE_LINES:]])
    rows = [(number, _cells(line, delimiter)) for number, line in lines]

    notes: list[str] = []
    while rows and len(notes) < _MOST_TITLE_LINES and _is_title(rows[0][1], len(rows[-1][1])):
        notes.append(f"line {rows.pop(0)[0]} was taken for a title")
    if not rows:
        raise FormatError("it holds no numbers")
    if len(rows) > 1 and _is_indexed(rows):
        notes.append("the first row and column were taken for indices")
        rows = [(number, cells[1:]) for number, cells in rows[1:]]

    # Spreadsheets pad a table with empty columns.
    first = min(next((i for i, cell in enumerate(cells) if cell), len(cells)) for _, cells in rows)
    end = max(
        len(cells) - next((i for i, c in enumerate(cells[::-1]) if c), 0) for _, cells in rows
    )
    for number, cells in rows:
        if len(cells) < end:
            raise FormatError(
                f"line {number} has {len(cells) - first} value(s) where others have {end - first}; "
                "it is truncated, or no table"
            )
    if padding := len(rows[0][1]) - (end - first):
        notes.append(f"{padding} empty column(s) at the sides were left out")
    return [(number, cells[first:end]) for number, cells in rows], notes


def _delimiter(lines: list[str]) -> str | None:
    """Judged by the last lines, which are not titles. None stands for runs of white space."""
    sample = re.sub(r'"[^"]*"', "0", "\n".join(lines[len(lines) // 2 :]))
    for delimiter in ";|\t":
        if delimiter in sample and not (delimiter == "\t" and re.search(r",[ \t]", sample)):
            return delimiter
    # Numbers with only spaces between them make any comma a decimal one.
    return "," if "," in sample and not re.search(r"\d +[+-]?\d", sample) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [a or b for a, b in re.findall(r'"([^"]*)"|(\S+)', line)]
    if '"' in line:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    return [cell.strip() for cell in line.split(delimiter)]


def _is_title(cells: list[str], width: int) -> bool:
    """Words, mostly. A row of numbers with one slip in it is not a title, but an error."""
    filled = [cell for cell in cells if not _UNMEASURED.fullmatch(cell)]
    words = [cell for cell in filled if not _NUMBER.fullmatch(cell)]
    return bool(words) and (2 * len(words) > len(filled) or len(cells) != width or not all(cells))


def _is_indexed(rows: list[Row]) -> bool:
    """Whether the table has the frame of indices that pandas writes."""
    top, side = rows[0][1], [cells[0] for _, cells in rows[1:]]
    counting = [str(i) for i in range(max(len(top), len(side)))]
    return top == ["", *counting[: len(top) - 1]] and side == counting[: len(side)]


def _refuse_thousands_points(rows: list[Row]) -> None:
    """Among whole numbers below 1000, 1.304 is as likely to be 1304."""
    pointed, any_whole = None, False
    for number, cells in rows:
        for cell in cells:
            if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", cell):
                pointed = pointed or (number, cell)
            elif re.fullmatch(r"[+-]?\d{1,3}", cell):
                any_whole = True
            elif cell:
                return
    if pointed and any_whole:
        raise _doubt(*pointed)


def _doubt(line: int, cell: str) -> FormatError:
    return FormatError(
        f"line {line} has {cell!r}, whose mark may be for decimals or thousands; save the table "
        "with no thousands separator, and not exactly three decimals"
    )


def _numbers(rows: list[Row]) -> Array:
    _refuse_thousands_points(rows)
    try:
        return np.array([cells for _, cells in rows], float)
    except ValueError:
        decimal = _decimal_mark(rows)
    return np.array([[_number(cell, decimal, number) for cell in cells] for number, cells in rows])


def _decimal_mark(rows: list[Row]) -> str:
    doubtful = None
    for number, cells in rows:
        for cell in cells:
            if "," in cell and _NUMBER.fullmatch(cell):
                if not re.fullmatch(_GROUPED.format(",", "."), cell):
                    return ","
                if "." in cell or cell.count(",") > 1:
                    return "."
                doubtful = doubtful or (number, cell)
    if doubtful and not any("." in cell for _, cells in rows for cell in cells):
        raise _doubt(*doubtful)
    return "."


def _number(cell: str, decimal: str, line: int) -> float:
    if _UNMEASURED.fullmatch(cell):
        return np.nan
    group = "," if decimal == "." else "."
    plain = (
        re.sub(f"[{group}' ]", "", cell)
        if re.fullmatch(_GROUPED.format(group, decimal), cell)
        else cell
    )
    try:
        if group not in plain:
            return float(plain.replace(",", "."))
    except ValueError:
        pass
    raise FormatError(f"line {line} has {cell[:40]!r}, which is not a number like the others")
