"""The same table, saved in every way that people save tables, gives the same numbers."""

import bz2
import codecs
import csv
import gzip
import lzma
import unicodedata

import numpy as np
import openpyxl
import polars as pl
import pytest
import xlwt
from tables import cells, put, text, trial

from igr import InputError
from igr.io import ReadOptions, read_rows

TABLE = trial()
HEAD, *BODY = ROWS = cells(TABLE)
CLEAN = text(ROWS)


def check(path, table=TABLE, **options):
    rows = read_rows(path, target="y", env="site", options=ReadOptions(**options))
    assert [name.lower() for name in rows.recipe.feature_names] == ["dose", "income", "marker"]
    assert np.array_equal(rows.X, table["dose", "income", "marker"].to_numpy())
    assert (rows.y.tolist(), rows.env.tolist()) == (table["y"].to_list(), table["site"].to_list())
    assert not rows.dropped
    return " ".join(rows.notes)


def spelled(number, separator=","):
    return text(cells(TABLE, number), separator)


def european(value, thousands=""):
    return f"{value:,}".replace(",", "_").replace(".", ",").replace("_", thousands)


QUIET = {
    "clean": CLEAN,
    "utf-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "unicode text": text(ROWS, "\t").replace("\n", "\r\n").encode("utf-16"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "semicolons": text(ROWS, ";"),
    "tabs": text(ROWS, "\t"),
    "pipes": text(ROWS, "|"),
    "spaces": text(ROWS, " "),
    "aligned": "".join("".join(f"{cell:>12}" for cell in row) + "\n" for row in ROWS),
    "numpy": "# " + text(ROWS, " "),
    "numpy with commas": "# " + CLEAN,
    "sep line": "sep=:\n" + text(ROWS, ":"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 5),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n  \n", 3) + "\n\n",
    "empty rows": text([HEAD, *BODY[:3], [""] * 5, *BODY[3:], [""] * 5, [" "] * 5]),
    "empty columns": text([["", *row[:2], "", *row[2:], ""] for row in ROWS]),
    "separator after rows only": text([HEAD, *([*row, ""] for row in BODY)]),
    "all quoted": text(ROWS, quoting=csv.QUOTE_ALL),
    "spaces around cells": text([[f" {cell}\xa0" for cell in row] for row in ROWS]),
    "spaces around quotes": "".join(" , ".join(f'"{cell}"' for cell in row) + "\n" for row in ROWS),
    "header in capitals": text([[f" {name.upper()} " for name in HEAD], *BODY]),
    "header on two lines": text([[name + "\n" for name in HEAD], *BODY]),
    "exponents": spelled(lambda value: f"{value:+.12E}"),
    "typographic minus": CLEAN.replace("-", "−"),
    "accounting": spelled(lambda value: f"(${-value})" if value < 0 else f"${value}"),
    "trailing minus": spelled(lambda value: f"{-value}-" if value < 0 else value),
    "apostrophes": spelled(lambda value: f"{value:,}".replace(",", "'")),
}
NOTED = {
    "cp1252": (CLEAN.encode("cp1252"), "read as cp1252"),
    "decimal comma": (spelled(european, ";"), "decimal comma"),
    "quoted decimal comma": (spelled(european), "decimal comma"),
    "decimal comma and spaces": (spelled(european, " "), "decimal comma"),
    "thousands points": (spelled(lambda value: european(value, "."), ";"), "marking thousands"),
    "thousands spaces": (spelled(lambda value: european(value, "\u202f"), "\t"), "decimal comma"),
    "thousands commas": (spelled("{:,}".format), "marking thousands"),
    "title": ("Trial of 2024, final\n\n" + CLEAN, "header was found on line 3"),
    "padded title": (text([["Trial", "", "", "", ""], ["Rows:", 24, "", "", ""], *ROWS]), "on line 3"),
    "comments": ("# a, b, c, d, e, f\n# more\n" + CLEAN, "on line 3"),
    "many comments": ("# key: some value\n" * 300 + CLEAN, "on line 301"),
    "title as wide as the table": ("a,b,c,d,e\n\n" + CLEAN, "on line 3"),
    "joined files": (text([HEAD, *BODY[:9], HEAD, *BODY[9:]]), "repeat the header"),
    "statistics": (
        text([*ROWS, ["Mean", *np.round(TABLE.drop("site").mean().row(0), 3)], ["SD", 1, 1, 1, 1]]),
        "2 rows",
    ),
    "group names": (text([["", "Inputs", "Inputs", "Inputs", "Output"], *ROWS]), "on line 2"),
    "units": (text([HEAD, ["", "mg", "EUR", "%", "kg"], *BODY]), "Line 2 holds units"),
    "rule": (text([HEAD, ["---"] * 5, *BODY]), "Line 2 holds units"),
    "totals": (text([*ROWS, ["Total", 1, 2, 3, 4]]), "1 row of totals"),
    "bare totals": (text([*ROWS, ["", *TABLE.drop("site").sum().row(0)]]), "1 row of totals"),
    "source": (CLEAN + "\nSource: simulated\n", "1 row of totals or remarks"),
    "pandas index": (text([["", *HEAD], *([at * 3, *row] for at, row in enumerate(BODY))]), 'unnamed: "column_1"'),
    "index read back": (text([["Unnamed: 0", *HEAD], *([at, *row] for at, row in enumerate(BODY))]), "unnamed"),
    "R row names": (text([HEAD, *([f"r{at}", *row] for at, row in enumerate(BODY))], " "), "unnamed"),
}


@pytest.mark.parametrize("form", QUIET)
def test_plain_forms_need_no_word(tmp_path, form):
    assert check(put(tmp_path / "t.csv", QUIET[form])) == ""


@pytest.mark.parametrize("form", NOTED)
def test_guesses_are_right_and_noted(tmp_path, form):
    content, note = NOTED[form]
    assert note in check(put(tmp_path / "t.csv", content))


@pytest.mark.parametrize("label", ["Average", "SD", "Total Recall"])
def test_a_last_row_that_only_sounds_like_a_summary_is_data(tmp_path, label):
    table = TABLE.with_columns(TABLE["site"].clone().scatter(23, label))
    check(put(tmp_path / "t.csv", table), table)


@pytest.mark.parametrize("writer", ["write_parquet", "write_ipc", "write_ipc_stream"])
def test_columnar_files_go_by_content_not_name(tmp_path, writer):
    getattr(TABLE, writer)(path := tmp_path / "[a]*.csv")
    check(path)


def workbook(path, sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for at, row in enumerate(rows):
                for place, cell in enumerate(row):
                    sheet.write(at, place, cell)
    else:
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["t.xlsx", "t.xls"])
def test_workbooks_keep_every_digit_and_offer_their_sheets(tmp_path, name):
    tiny = TABLE.with_columns(dose=pl.Series([float(f"{value / 7e11:.14e}") for value in TABLE["dose"]]))
    offset = [[], [None, "Trial"], [], *([None, *row] for row in cells(tiny, float))]
    path = workbook(tmp_path / name, {"Read me": [["Hello"]], "New": offset, "Old": cells(TABLE, float), "Blank": []})
    notes = check(path, tiny)
    assert 'Sheet "New" was read. --sheet chooses another: "Read me", "Old".' in notes
    assert "on line 4" in notes
    assert check(path, sheet="old") == check(path, sheet=3) == check(path, tiny, sheet="2", header_row=4) == ""
    with pytest.raises(InputError, match=r'no sheet "Newer".*"New", "Old"'):
        check(path, sheet="Newer")


def test_a_workbook_names_the_row_of_a_stray_word(tmp_path):
    rows = [[], *cells(TABLE, float)]
    rows[6][1] = "n.d."
    with pytest.raises(InputError, match=r'"n\.d\." in row 7'):
        check(workbook(tmp_path / "t.xlsx", {"a": rows}))


def test_a_cell_in_the_far_corner_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "y", 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="XFD1048576, and the limit"):
        check(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [
        ("cp1251", ["Москва", "Санкт-Петербург"]),
        ("cp932", ["とうきょう病院", "おおさか大学"]),
        ("cp1252", ["Besançon", "Århus"]),
    ],
)
def test_legacy_code_pages_are_recognised(tmp_path, encoding, sites):
    table = TABLE.with_columns(pl.col("site").replace(["Oslo", "Zürich"], sites))
    assert encoding in check(put(tmp_path / "t.csv", text(cells(table)).encode(encoding)), table)


def test_every_guess_has_an_override(tmp_path):
    polish = TABLE.with_columns(pl.col("site").replace("Oslo", "Łódź"))
    content = "a~b~c~d~e~f\n" + text(cells(polish, european), "~") + "Oslo~1~2~3~4\n"
    options = {"separator": "~", "decimal": "comma", "encoding": "cp1250", "header_row": 2, "footer_rows": 1}
    check(put(tmp_path / "t.csv", content.encode("cp1250")), polish, **options)
    kept = read_rows(put(tmp_path / "t.csv", NOTED["totals"][0]), target="y", options=ReadOptions(footer_rows=0))
    assert kept.y[-1] == 4


def test_no_header_is_asked_for_not_guessed(tmp_path):
    path = put(tmp_path / "t.csv", BODY)
    with pytest.raises(InputError, match="--no-header"):
        read_rows(path, target="y")
    rows = read_rows(path, target="column_5", env="column_1", options=ReadOptions(header=False))
    assert rows.y.tolist() == TABLE["y"].to_list()


@pytest.mark.parametrize("names", [["y", "400", "410", "420"], ["0", "1", "2", "3"], ["^a$", "*", "line", "c0"]])
def test_odd_names_are_names(tmp_path, names):
    table = TABLE.drop("site")
    rows = read_rows(put(tmp_path / "t.csv", [names, *cells(table)[1:]]), target=names[0])
    assert rows.recipe.feature_names == tuple(names[1:])
    assert np.array_equal(rows.X, table.to_numpy()[:, 1:])


REFUSED = {
    "empty": (b"", "is empty"),
    "header only": (text([HEAD]), "no rows below the header"),
    "long row": (CLEAN + "Oslo,1,5,2,3,4\n", "Line 26 .* has 6 cells, but the header has 5"),
    "open quote": (CLEAN + '"Oslo,1,2,3,4\nOslo,1,2,3,4\n', "opens on line 26"),
    "stray quote": (CLEAN + '"Oslo,1,2,3,4\nOslo,1,2,3,4\n"Oslo",1,2,3,4\n', "opens on line 26"),
    "unquoted decimal commas": ("site,dose,y\nOslo,1,5,2,5\n", "has 5 cells, but the header has 3"),
    "title taken for the header": ("a,b,c,d,e\n" + CLEAN, "taken from line 1; --header-row"),
    "stray byte": (CLEAN.encode() + b"Z\xfcrich,1,2,3,4\n", "Line 26 .* not valid utf-8.*--encoding"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-20], "cut short"),
    "cut parquet": (b"PAR1" + bytes(100), "cut-short Parquet"),
    "cut workbook": (b"PK\x03\x04" + bytes(100), "not a workbook"),
    "picture": (b"\x89PNG" + bytes(range(256)), "not a table"),
    "json": ('{\n "y": [1, 2]\n}', "JSON"),
    "web page": ("<!DOCTYPE html>\n<html>", "HTML"),
    "repeated name": (text([["site", "dose", "dose", "marker", "y"], *BODY]), "More than one column"),
    "too wide": ("a," * 60_000 + "y\n", "60,001 columns, and the limit is 50,000"),
    "endless line": (gzip.compress(b"a" * 2**25, 1), "Line 1 .* longer than the limit of 16 MB"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_what_cannot_be_read_says_why(tmp_path, form):
    content, message = REFUSED[form]
    with pytest.raises(InputError, match=message):
        check(put(tmp_path / "t.csv", content))


@pytest.mark.parametrize(
    ("body", "kept"),
    [
        ("1,1\n" * 5 + "5,5\n", 6),
        ("1,-1\n-1,1\n" * 3 + "1,1\n1,1\n", 8),
        ("1.25,103\n" * 5 + "6.25,515\n", 5),
    ],
)
def test_a_last_row_is_a_total_only_if_chance_cannot_explain_it(tmp_path, body, kept):
    rows = read_rows(put(tmp_path / "t.csv", "x,y\n" + body), target="y")
    assert len(rows.y) == kept
    assert "--footer-rows" in rows.notes[0]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1252", ("preço", "produção")), ("cp1252", ("ação", "größe")), ("cp1251", ("цена", "количество"))],
)
def test_code_pages_from_a_header_alone(tmp_path, encoding, names):
    path = put(tmp_path / "t.csv", text([[*names, "y"], [1, 2, 3], [4, 6, 5]]).encode(encoding))
    assert read_rows(path, target="y").recipe.columns == names
