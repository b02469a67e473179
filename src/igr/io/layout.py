"""Finding the table in a sheet or a text file: titles above it, its header, empty rows, and totals below it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from igr.core.errors import InputError
from igr.io.dates import DATE_PATTERN
from igr.io.names import PADDING, counted, tidy
from igr.io.numbers import MISSING_NUMBERS
from igr.io.options import ReadOptions
from igr.io.table import LINE, Batch

HEAD_ROWS = 140

_NUMBER = re.compile(r"[-+−($€£¥ ]*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[-)%$€£¥\s]*|(?i:true|false|[-+]?inf)")
_DATE = re.compile(DATE_PATTERN)
_FOOTER = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|gesamt|mean|average)\s*:?$|```|# |(source|notes?)\s*:")
_MOST_TITLE_ROWS, _MOST_FOOTER_ROWS = 60, 5

Row = tuple[int, list[str]]  # A line number and its cells.


@dataclass(frozen=True)
class Header:
    """The columns' names, and the last line that is not data."""

    names: list[str]
    last_line: int


def find_header(rows: Sequence[Row], name: str, options: ReadOptions, notes: list[str]) -> Header:
    """The header among a file's first rows: the row with most words above columns that hold numbers."""
    rows = [
        (line, [cell.strip(PADDING) for cell in cells]) for line, cells in rows if line >= (options.header_row or 0)
    ]
    rows = [row for row in rows if any(row[1])]
    if not rows:
        after = f" from line {options.header_row} on. Check --header-row" if options.header_row else ""
        raise InputError(f"{name} is empty{after}.")
    if not options.header:
        width = max(len(cells) for _, cells in rows[: 1 if options.header_row else None])
        return Header([f"column_{place + 1}" for place in range(width)], rows[0][0] - 1)

    missing = MISSING_NUMBERS | {word.lower() for word in options.missing}
    numeric = _numeric_places([cells for _, cells in rows[len(rows) // 2 :][:20]], missing)
    words = [_words(cells, numeric, missing) for _, cells in rows[: min(len(rows) // 2 + 5, _MOST_TITLE_ROWS)]]
    at = 0 if options.header_row else _best_row(rows, words)
    line, names = rows[at]
    if not options.header_row and numeric and not words[at] and _is_data(names, numeric):
        raise InputError(
            f"{name} seems to have no header: line {line} holds numbers. Pass --no-header to call the columns "
            f"column_1, column_2 and so on, or --header-row {line} if those numbers are their names."
        )
    if at:
        notes.append(
            f"The header was found on line {line}, and the text above it skipped. --header-row overrides this."
        )
    if at + 1 < len(words) and _is_units(rows[at + 1][1], numeric, words[at + 1]):
        line = rows[at + 1][0]
        notes.append(f"Line {line} holds units or remarks in place of numbers, and was skipped.")
    return Header(list(map(tidy, names)), line)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _DATE.match(cell))


def _numeric_places(body: Sequence[list[str]], missing: set[str] | frozenset[str]) -> list[int]:
    votes = [0] * max(map(len, body))
    for cells in body:
        for place, cell in enumerate(cells):
            votes[place] += 0 if cell.lower() in missing else 1 if _is_value(cell) else -1
    return [place for place, vote in enumerate(votes) if vote > 0]


def _words(cells: list[str], numeric: list[int], missing: set[str] | frozenset[str]) -> list[str]:
    found = (cells[place] for place in numeric if place < len(cells))
    return [cell for cell in found if cell.lower() not in missing and not _is_value(cell)]


def _best_row(rows: Sequence[Row], words: list[list[str]]) -> int:
    filled = [sum(map(bool, cells)) for _, cells in rows]
    usual = sorted(filled)[len(filled) // 2]
    wide = [at for at in range(len(words)) if 2 * filled[at] > usual] or [0]
    if not any(words[at] for at in wide):
        return wide[0]
    # A sentence that happens to hold separators has a different number of cells from the rows.
    width = len(rows[len(rows) // 2][1])
    return max(
        wide, key=lambda at: (len(set(words[at])), -abs(len(rows[at][1]) - width), len(set(rows[at][1]) - {""}), -at)
    )


def _is_data(cells: list[str], numeric: list[int]) -> bool:
    found = [cells[place] for place in numeric if place < len(cells) and cells[place]]
    default_names = len(found) > 2 and found == [str(number) for number in range(len(found))]  # As pandas writes.
    return any(map(_is_value, found)) and not default_names


def _is_units(cells: list[str], numeric: list[int], words: list[str]) -> bool:
    if any(map(_is_value, cells)):
        return False
    if not "".join(cells).strip("-="):  # A rule of dashes under the names.
        return sum(map(bool, cells)) > 1
    if not words:
        return False
    return all(word[0] in "([" for word in words) or (len(set(words)) > 1 and 2 * len(words) >= len(numeric))


def data_rows(batches: Iterator[Batch], options: ReadOptions, keep_empty: bool, notes: list[str]) -> Iterator[Batch]:
    """The batches without the footer, and without empty rows unless those between other rows are to be kept."""
    held = _MOST_FOOTER_ROWS if options.footer_rows is None else options.footer_rows
    pending, whole = None, True
    for batch in batches:
        frame = batch.frame if keep_empty else batch.frame.filter(_filled(batch.frame))
        if pending is not None:
            filled = np.flatnonzero(_filled(pending.frame))
            if cut := int(filled[-held - 1]) + 1 if len(filled) > held else 0:
                whole = False
                yield Batch(pending.frame[:cut], pending.progress)
            frame = pl.concat([pending.frame[cut:], frame])
        pending = Batch(frame, batch.progress)
    if pending is None:
        return
    filled = np.flatnonzero(_filled(pending.frame))
    if empty := len(pending.frame) - 1 - int(filled.max(initial=-1)):
        notes.append(f"Skipped {counted(empty, 'empty row')} at the end.")
    footer = options.footer_rows
    if footer is None and (footer := _footer_rows(pending.frame[filled].drop(LINE), whole)):
        notes.append(
            f"Skipped {counted(footer, 'row')} of totals or remarks at the end. --footer-rows 0 overrides this."
        )
    footer = footer or 0
    if len(filled) > footer:
        yield Batch(pending.frame[: int(filled[-footer - 1]) + 1])


def _filled(frame: pl.DataFrame) -> np.ndarray:
    filled = np.zeros(len(frame), dtype=bool)
    for cells in frame.drop(LINE).iter_columns():
        filled |= (cells.str.strip_chars(PADDING) != "").fill_null(False).to_numpy()
        if filled.all():
            break
    return filled


def _footer_rows(frame: pl.DataFrame, whole: bool) -> int:
    count = 0
    while count < min(_MOST_FOOTER_ROWS, len(frame) - 1):
        above, last = frame[: -count - 1], [tidy(cell or "") for cell in frame.row(-count - 1)]
        place, label = next(((place, cell) for place, cell in enumerate(last) if cell), (0, ""))
        labelled = _FOOTER.match(label) and not (above.to_series(place).str.strip_chars(PADDING) == label).any()
        if not (labelled or (whole and _sums_up(above, last))):
            break
        count += 1
    return count


def _sums_up(above: pl.DataFrame, last: list[str]) -> bool:
    """Whether every number in the last row is the sum of its column, as in a row of totals with no label."""
    matches = 0
    for cells, total in zip(above.iter_columns(), pl.Series(last).cast(pl.Float64, strict=False), strict=True):
        if total is not None:
            values = cells.cast(pl.Float64, strict=False)
            if not abs(float(values.sum()) - total) <= 1e-6 * abs(total):
                return False
            matches += total != 0 and (values != 0).sum() >= 5
    return matches >= 2
