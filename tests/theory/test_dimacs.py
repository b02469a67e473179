import codecs
import contextlib
import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pysat.formula import CNF

from igr import IGRWarning, InputError
from igr.theory import Formula, parse_dimacs, random_formula, read_dimacs, write_dimacs

ENCODINGS = [
    (b"", "utf-8"),
    (codecs.BOM_UTF8, "utf-8"),
    (b"", "latin-1"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (b"", "utf-16-le"),
    (b"", "utf-16-be"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dimacs") / "formula.cnf"


@pytest.mark.filterwarnings("error")
def test_dimacs_as_it_is_really_written():
    text = "c made by hand\nc\np  cnf 4\t 4 \n 1 -2\nc inside a clause\n3 0 -1 0\n\n2 2 2 4 0 c why\n+4 0\n%\n0\n\n"
    assert parse_dimacs(text).clauses == ((1, -2, 3), (-1,), (2, 2, 2, 4), (4,))


def test_a_stray_last_zero_is_not_an_empty_clause_unless_declared():
    assert parse_dimacs("p cnf 1 1\n1 0\n0\n").clauses == ((1,),)
    assert parse_dimacs("p cnf 1 2\n1 0\n0\n").clauses == ((1,), ())


@pytest.mark.filterwarnings("ignore::igr.IGRWarning")
@settings(max_examples=80)
@given(
    st.lists(st.lists(st.integers(-9, 9).filter(bool), max_size=5), max_size=6),
    st.sampled_from(ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "\n", "\n%\n0\n"]),
    st.randoms(use_true_random=False),
)
def test_layout_and_encoding_do_not_matter(path, clauses, encoding, newline, trailer, random):
    gaps = [" ", "\t", "  ", "\n", "\nc caf\xe9 \x85 1 0\n"]
    body = "".join(f"{literal}{random.choice(gaps)}" for clause in clauses for literal in [*clause, 0])
    text = f"c é\np cnf 9 {len(clauses)}\n{body}{trailer}".replace("\n", newline)
    path.write_bytes(encoding[0] + text.encode(encoding[1]))
    assert read_dimacs(path) == Formula(clauses)


@pytest.mark.filterwarnings("ignore::igr.IGRWarning")
@settings(max_examples=200)
@given(
    st.integers(0, 30), st.integers(0, 6), st.binary(max_size=6) | st.text("-0129 \npc%", max_size=6).map(str.encode)
)
def test_damage_gives_a_formula_or_an_explanation(path, start, length, noise):
    content = b"p cnf 3 3\n1 -2 3 0\n-1 0\n2 3 0\n"
    path.write_bytes(content[:start] + noise + content[start + length :])
    with contextlib.suppress(InputError):
        formula = read_dimacs(path)
        write_dimacs(formula, path)
        assert read_dimacs(path) == formula


def test_python_sat_reads_what_is_written(path):
    formula = random_formula(5, 9, 0)
    write_dimacs(formula, path)
    assert Formula(CNF(from_file=str(path)).clauses) == formula


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 0\n", 'no "p cnf" header'),
        ("p cnf 2 1\n1 0\n2 0\n", "All were read"),
        ("p cnf 2 1\n1 2", "no 0 after"),
        ("p cnf 5 1\n1 2 0", "3 of the 5 variables"),
    ],
)
def test_slips_that_lose_nothing_give_a_warning(text, message):
    with pytest.warns(IGRWarning, match=message):
        assert parse_dimacs(text).variables == (1, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not DIMACS"),
        (b"p cnf 3 2\n1 2 3 0\n", "cut short"),
        (b"p cnf 3 1\n1 two 0\n", 'line 2: "two"'),
        (b"p cnf 3 1\n1 1_0 0\n", "not a literal"),
        (b"p cnf 3 1\n" + b"9" * 5000, "not a literal"),
        (b"p cnf 3 1\n1 -4 0\n", "declares 3 variables"),
        (b"p wcnf 3 1 9\n9 1 0\n", "header must read"),
        (b"p cnf 1 1\n1 0\np cnf 1 1\n1 0\n", "one formula to a file"),
        (gzip.compress(b"p cnf 1 1\n1 0\n"), "compressed"),
        (b"1 0\n" * 300_000, "over 1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_explained(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_dimacs(path)
