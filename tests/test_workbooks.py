"""Workbooks as plants keep them: totals, merged and hidden cells, times and dates."""

import datetime
import re
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900
from reading import Read, read

import regenpoint

REPAIRS = [["repair"], [10], [20], [36]]
LIVES = {"life": "removed-installed"}


def book_of(rows):
    """Return a workbook with these rows in its sheet."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.fixture
def xlsx(tmp_path):
    """Save a workbook and read it. Each formula has the result 99, as if it had been calculated."""

    def run(book, columns=None, edit=lambda markup: markup, **options):
        book.save(tmp_path / "made.xlsx")
        with zipfile.ZipFile(tmp_path / "made.xlsx") as made, zipfile.ZipFile(tmp_path / "data.xlsx", "w") as saved:
            for name in made.namelist():
                markup = re.sub(rb"</f><v( ?/>|></v>)", b"</f><v>99</v>", made.read(name))
                saved.writestr(name, edit(markup))
        return read(tmp_path / "data.xlsx", columns, **options)

    return run


@pytest.mark.parametrize(
    "formula",
    [
        "=SUM(A2:A4)",
        "=ROUND(AVERAGE($A$2:$A$4),1)",
        "=SUBTOTAL(109,Table1[repair])",
        "=SUM(Sheet!A2:A4)/COUNT(B2:B4)",
        "=_xlfn.STDEV.S(A2:A4)",
        "=MEDIAN(A2,A3,A4)",
        "=(A2+A3+A4)/3",
    ],
)
def test_a_summary_is_no_observation(xlsx, formula):
    result = xlsx(book_of([*REPAIRS, [formula], ["=A5/3"]]))
    assert result["repair"] == ["10", "20", "36"]
    assert "left out as no observation: 2 formulas" in result.warnings


@pytest.mark.parametrize("formula", ["=C5-B5", "=A4+24", "=3*33", "=SUM(B5:D5)", "=B5-SUM(A$2:A4)", "=MAX(A4,1)"])
def test_a_formula_for_one_row_is_an_observation(xlsx, formula):
    assert xlsx(book_of([*REPAIRS, [formula]])) == Read({"repair": ["10", "20", "36", "99"]}, "")


def test_a_summary_of_another_column_is_suspected(xlsx):
    assert "is worked out from several rows" in xlsx(book_of([*REPAIRS, ["=COUNT(B2:B4)"]])).warnings


def test_a_report_with_subtotals_and_statistics(xlsx):
    rows = [
        [None, "=SUM(B3:B9)"],
        ["pump", "repair", "status"],
        ["P1", 10, True, None, "MTTR", "=AVERAGE(B3:B4)"],
        ["P1", 20, False],
        ["P1 Total", "=SUBTOTAL(9,B3:B4)", "=COUNTIF(C3:C4,TRUE)"],
        ["P2", 36, True],
        [],
        [None, "Average"],
        ["Total", "=SUBTOTAL(1,B3:B6)", 2],
    ]
    assert xlsx(book_of(rows))["repair"] == ["10", "20+", "36"]


def test_a_total_beside_a_longer_column(xlsx):
    rows = [["life", "repair"], [100, 1], [200, 2], ["=SUM(A2:A3)", 4], [None, "=SUM(B2:B4)"]]
    assert xlsx(book_of(rows)).columns == {"life": ["100", "200"], "repair": ["1", "2", "4"]}


def test_a_total_that_was_dragged_to_the_next_column(xlsx):
    def shared(markup):
        markup = markup.replace(b"<f>SUM(A2:A3)</f>", b'<f t="shared" ref="A4:B4" si="0">SUM(A2:A3)</f>')
        return markup.replace(b"<f>SUM(B2:B3)</f>", b'<f t="shared" si="0"/>')

    rows = [["life", "repair"], [100, 1], [200, 2], ["=SUM(A2:A3)", "=SUM(B2:B3)"]]
    assert xlsx(book_of(rows), edit=shared).columns == {"life": ["100", "200"], "repair": ["1", "2"]}


def test_merged_cells(xlsx):
    book = book_of([["Pumps"], ["repair", "censored"], [], [10, "yes"], [20], [], [5, "no"]])
    for area in ("A1:B1", "A2:A3", "B2:B3", "B4:B6"):
        book.active.merge_cells(area)
    assert xlsx(book) == Read({"repair": ["10+", "20+", "5"]}, "")

    book.active.merge_cells("A5:A6")
    assert xlsx(book)["repair"] == ["10+", "20+", "20+", "5"]
    assert "a duration in each of its 2 rows" in xlsx(book).warnings


def test_what_is_hidden_is_read_and_counted(xlsx):
    book = book_of([["repair", "qty"], [10, 1], [20, 2], [36, 1]])
    for row in (3, 4, 9):
        book.active.row_dimensions[row].hidden = True
    book.active.column_dimensions["B"].hidden = True
    result = xlsx(book)
    assert result["repair"] == ["10", "20", "20", "36"]
    assert "2 hidden rows" in result.warnings
    assert "`qty` is hidden" in result.warnings


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("shown_as", ["h:mm", "[h]:mm:ss", "[mm]", 'd "days" hh:mm', "[$-F400]h:mm:ss AM/PM"])
def test_a_time_cell_is_its_number_of_days(xlsx, epoch, shown_as):
    days = [0.25, 1.5, 59.5, 60.5, 61.5, 400]
    book = book_of([["repair"], *([number] for number in days)])
    book.epoch = epoch
    for cell in book.active["A"][1:]:
        cell.number_format = shown_as
    assert xlsx(book)["repair"] == [f"{24 * number:g}" for number in days]


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("iso_dates", [False, True])
def test_a_workbooks_dates_agree_with_typed_ones(xlsx, epoch, iso_dates):
    start = datetime.datetime(2021, 2, 3)
    book = book_of([["installed", "removed"], [start, datetime.datetime(2021, 2, 4, 6)], [start, "05.02.2021"]])
    book.epoch = epoch
    book.iso_dates = iso_dates
    assert xlsx(book, LIVES, unit="hours") == Read({"life": ["30", "48"]}, "")


def test_dates_that_the_spreadsheet_may_have_swapped(xlsx):
    book = book_of([["installed", "removed"], [datetime.date(2021, 3, 4), "25/04/2021"]])
    with pytest.raises(regenpoint.RelError, match="may have swapped"):
        xlsx(book, LIVES, unit="days")
