"""Data as people save it."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import UNIT, close, example

import regenpoint

CLEAN = "lambda,mu\n" + "".join(f"{digit}.5,0.{digit}5\n" for digit in range(10)) + "12.5+,\n1000.25,\n"
RATES = {"lambda": 11 / 1062.75, "mu": 10 / 5}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def quoted(text):
    """Return a table with semicolons as one with commas, and with every cell in quotes."""
    lines = ['"' + line.replace(";", '","') + '"\n' for line in text.splitlines()]
    return "".join(lines)


def as_typed(cell):
    """Return what a spreadsheet holds after this text is typed into a cell."""
    if not cell:
        return None
    return float(cell) if cell[-1].isdigit() else cell


SAVED = {
    "clean": CLEAN,
    "no last newline": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": SEMICOLONS,
    "separator line": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1000,25", "1.000,25"),
    "quoted": quoted(SEMICOLONS),
    "header case and spaces": CLEAN.replace("lambda,mu", " LAMBDA (h) , Mu (h)"),
    "title and empty rows": "Pump data, 2024\n\n" + CLEAN.replace("\n3.5", "\n,\n\n3.5"),
    "Windows-1252": CLEAN.replace("mu", "µ").encode("cp1252"),
    "utf-8-sig": CLEAN.replace("lambda", "λ").encode("utf-8-sig"),
    "utf-16": CLEAN.replace("lambda", "λ").encode("utf-16"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_saved_data(estimate, kind):
    assert estimate(SAVED[kind]).estimates == close(RATES)


def test_one_column_with_decimal_commas(estimate):
    assert estimate("mu\n" + "0,25\n" * 10).estimates == close({"mu": 4})


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Pump data"])
    for row in CLEAN.splitlines():
        book.active.append([as_typed(cell) for cell in row.split(",")])
    book.create_sheet("notes").append(["nothing"])
    book.save(tmp_path / "data.xlsx")
    assert UNIT.estimate(tmp_path / "data.xlsx").estimates == close(RATES)

    book.active["B14"] = "=B3*2"
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(regenpoint.RelError, match=r"xlsx\[Sheet\]:14:.*`=B3\*2` is not a duration"):
        UNIT.estimate(tmp_path / "data.xlsx")


@pytest.mark.parametrize(
    ("data", "shown"),
    [
        (CLEAN + "3 h,1\n", ":14:1: error: `3 h` is not a duration"),
        (CLEAN + "3,-1\n", ":14:3: error: `-1` is not a duration"),
        (CLEAN + "3,5,1,5\n", "separate the columns by semicolons"),
        (CLEAN.replace("lambda", "lamda"), "did you mean `lambda`?"),
        (CLEAN.replace("lambda,mu", "lambda (h),mu (min)"), "different units"),
        (CLEAN.replace("lambda", "mu"), "two columns"),
        (CLEAN.replace("lambda,mu", "lambda,censored"), "12.5+"),
        (CLEAN.partition("\n")[2], "no column is headed"),
        ("1,2\n" + CLEAN, "numbers above the headings"),
        ("id,mu\n1,2\nTotal,2\n", "looks like a summary"),
        ("lambda;mu\n1,250;2\n", "decimal mark or a thousands separator"),
        ("lambda;mu\n1,5;2.5\n", "is not a duration"),
        ("lambda mu\n1.5 2.5\n    3.5\n", "could belong to any of them"),
        ("mu,status\n3,1\n4,2\n", ":3:3: error: `2` is not a code"),
        ("mu,status\n3,1\n4,\n", "an empty cell is not a code"),
        ("mu,status\n3+,1\n", "contradicts"),
        ("mu,status,cens\n3,1,1\n", "contradicts"),
        ("mu,status\n3,1\n,0\n", "has no duration of `mu` beside it"),
        ("mu,count\n3,1.5\n", "is not a count"),
        ("mu,count\n3,\n", "is not a count"),
        ("mu,entry\n3,4\n", "is not an age at entry"),
        ("mu,frequency\n3,4\n", "seems to qualify"),
        ("mu\n20..10\n", "is not a duration"),
        ("mu\n1:75\n", "is not a duration"),
        ("mu (min)\n1:30\n", "is read as hours"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(estimate, data, shown):
    with pytest.raises(regenpoint.RelError) as caught:
        estimate(data)
    assert shown in str(caught.value)


def test_nothing_is_left_out_silently(estimate):
    with pytest.warns(regenpoint.RelWarning) as caught:
        result = estimate("id,mu\n" + "a,0.5\n" * 10 + "b,NA\n")
    assert result.estimates == close({"mu": 2})
    assert "`id` is left out" in str(caught[0].message)
    assert "this cell is marked as missing" in str(caught[1].message)


def test_a_parameter_that_is_no_rate_is_not_estimated_as_one(estimate):
    with pytest.raises(regenpoint.RelError, match="`theta` is not a rate"):
        estimate("theta\n1\n2\n", example("two_repairmen"))


LAYOUTS = {
    "status": "lambda,status\n10,1\n10,1\n30,0\n",
    "letters": "Lambda,Category\n10,F\n10,f\n30,S\n",
    "words": "lambda;Event\n10;failed\n10;Failed\n30;suspended\n",
    "censored": "lambda,cens\n10,0\n10,0\n30,1\n",
    "censored, marked only where so": "lambda,censored\n10,\n10\n30,yes\n",
    "count": "lambda,status,n\n10,1,2\n15,0,2\n99,1,0\n",
    "qualifiers first": "Quantity,Status,lambda\n2,F,10\n3,C,10\n",
    "entry": "lambda,entry\n110,100\n10,\n50+,20\n",
    "hours and minutes": "lambda\n9:45\n10:14:30\n30:00:30+\n",
    "two groups": "lambda,status,mu,count\n10,1,1,4\n10,1,,\n30,0,,\n",
    "a stray quote": 'lambda,note\n10,"6 inch\n10,\n30+,pipe\n',
    "two stray quotes": 'lambda,note\n10,"6 inch\n10,\n30+,"5 inch\n',
    "a note of two lines": 'lambda,note\n10,"first\nsecond"\n10,\n30+,\n',
}


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
@pytest.mark.parametrize("kind", LAYOUTS)
def test_two_failures_in_fifty_hours(estimate, kind):
    assert estimate(LAYOUTS[kind]).estimates["lambda"] == close(2 / 50)


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
def test_a_stray_quote_in_a_long_file(estimate):
    assert estimate('mu,note\n1,"odd\n' + "3,fine\n" * 40_000).estimates == close({"mu": 40_001 / 120_001})


def test_the_result_counts_each_kind(estimate):
    shown = repr(estimate("mu,count,entry\n1,10,\n2+,3,1\n1..2,4,\n"))
    assert "mu 17 (3 censored, 4 between two bounds, 3 with a late entry)" in " ".join(shown.split())


def test_durations_between_two_bounds(estimate):
    """Counted by the hour, an exponential duration is geometric: here it goes on with the chance 10/30."""
    assert estimate("mu,n\n0..1,12\n1..2,6\n2..3,2\n").estimates == close({"mu": np.log(3)}, 1e-6)


def test_a_heading_of_ones_own(estimate):
    data = "Hours to failure,Repair (h)\n" + "8,2\n" * 10
    result = estimate(data, columns={"lambda": "hours to failure", "mu": "Repair (h)"})
    assert result.estimates == close({"lambda": 1 / 8, "mu": 1 / 2})
    with pytest.raises(regenpoint.RelError, match="no column is headed `hours`"):
        estimate(data, columns={"lambda": "hours", "mu": "Repair"})


def test_a_name_in_the_model_is_no_qualifier(estimate):
    model = regenpoint.loads("param n = 1\nparam mu = 1\nstate U up\nstate D down\nU -> D rate mu\nD -> U rate n")
    assert estimate("mu,n\n" + "8,2\n" * 10, model).estimates == close({"mu": 1 / 8, "n": 1 / 2})


def test_excels_times_and_blank_formulas(tmp_path):
    book = openpyxl.Workbook()
    for cell in ["mu", *[datetime.time(1, 30)] * 9, datetime.timedelta(hours=26.5), '=IF(1,"","")']:
        book.active.append([cell])
    book.save(tmp_path / "made.xlsx")
    with zipfile.ZipFile(tmp_path / "made.xlsx") as made, zipfile.ZipFile(tmp_path / "data.xlsx", "w") as saved:
        for name in made.namelist():  # As Excel stores a formula that has given an empty text.
            saved.writestr(name, made.read(name).replace(b'<c r="A12">', b'<c r="A12" t="str">'))
    assert UNIT.estimate(tmp_path / "data.xlsx").estimates == close({"mu": 10 / 40})

    book.active["A12"] = datetime.datetime(2024, 5, 1)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(regenpoint.RelError, match="is not a duration"):
        UNIT.estimate(tmp_path / "data.xlsx")
