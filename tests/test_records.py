"""Records as plants keep them: statuses, counts, dates, logs and code pages."""

import datetime
import re
from pathlib import Path

import pytest
from helpers import close
from reading import Read, read

import regenpoint

LIVES = {"life": "removed-installed"}
LOG = {"repair": "restored-tripped", "life": "tripped-previous(restored)"}


@pytest.fixture
def csv(tmp_path):
    """Read the text or the bytes of a CSV file."""

    def run(data, columns=None, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read(path, columns, **options)

    return run


def refusal(csv, *arguments, **options):
    """Return the text of the error that reading a file ends in."""
    with pytest.raises(regenpoint.RelError) as caught:
        csv(*arguments, **options)
    return str(caught.value)


YES_AND_NO = """
    TRUE/FALSE Y/N yes/no WAHR/FALSCH VRAI/FAUX VERDADERO/FALSO WAAR/ONWAAR PRAWDA/FAŁSZ ИСТИНА/ЛОЖЬ ΑΛΗΘΕΣ/ΨΕΥΔΕΣ
    DOĞRU/YANLIŞ Ja/Nein oui/non Sí/No sim/não T/F S/N O/N
"""


@pytest.mark.parametrize("words", YES_AND_NO.split())
def test_yes_and_no_answer_the_heading(csv, words):
    yes, no = words.split("/")
    assert csv(f"life,failed\n5,{yes}\n7,{no}\n")["life"] == ["5", "7+"]
    assert csv(f"life,censored\n5,{yes}\n7,{no}\n")["life"] == ["5+", "7"]


def test_a_letter_with_two_meanings_is_warned_of(csv):
    assert csv("life,status\n5,F\n7,S\n") == Read({"life": ["5", "7+"]}, "")
    true_and_false = csv("life,status\n5,F\n7,T\n")
    assert true_and_false["life"] == ["5+", "7"]
    assert "`F` is read as still running" in true_and_false.warnings


@pytest.mark.parametrize("heading", ["delta", "δ", "_d", "E", "fustat", "fail", "Failed?", "died", "Ausfall"])
def test_abbreviations_for_a_status(csv, heading):
    assert csv(f"life,{heading}\n5,1\n7,0\n") == Read({"life": ["5", "7+"]}, "")


def test_abbreviations_for_censoring(csv):
    assert csv("life,CNSR\n5,1\n7,0\n") == Read({"life": ["5+", "7"]}, "")
    assert csv("life,Censor\n5,C\n7,F\n") == Read({"life": ["5+", "7"]}, "")
    assert "`1` is read as still running" in csv("life,censor\n5,1\n7,0\n").warnings
    assert csv("life,censor\n5,1\n7,0\n", {"status": "censor"}) == Read({"life": ["5", "7+"]}, "")


def test_an_abbreviation_may_head_something_else(csv):
    diameters = csv("life,d,state\n5,1,Ohio\n7,2.5,Utah\n")
    assert diameters["life"] == ["5", "7"]
    assert "`d` is left out" in diameters.warnings
    assert csv("life,delta,status\n5,0,1\n7,1,0\n")["life"] == ["5", "7+"]
    assert "`2` is not a code" in refusal(csv, "life,fustat\n5,2\n7,2\n9,1\n")


def test_any_heading_can_be_explained(csv):
    data = "life,Broke,Status,How many,Since\n5,1,closed,2,1\n7,0,closed,1,\n"
    explained = csv(data, {"status": "Broke", "count": "how many", "entry": "since"})
    assert explained["life"] == ["5 from 1", "5 from 1", "7+"]
    assert "`--column 'status=Broke'`" in csv("life,Broke\n5,1\n7,0\n").warnings


def test_qualifiers_before_their_durations(csv):
    assert csv("status,life,status,repair\n1,5,0,2\n0,7,1,3\n") == Read(
        {"life": ["5", "7+"], "repair": ["2+", "3"]}, ""
    )
    shared = csv("status,life,repair\n1,5,2\n0,7,3\n")
    assert shared.columns == {"life": ["5", "7+"], "repair": ["2", "3"]}
    assert "`life` only, not `repair`" in shared.warnings


def test_counts_and_row_numbers(csv):
    numbered = "N,life\n1,5\n2,7\n3,9\n"
    assert csv(numbered)["life"] == ["5", "7", "9"]
    assert "`N` runs 1, 2, 3, …, and is left out as row numbers" in csv(numbered).warnings
    assert csv(numbered, {"count": "N"}) == Read({"life": ["5", "7", "7", "9", "9", "9"]}, "")
    assert csv("N,life\n2,5\n1,7\n1,9\n") == Read({"life": ["5", "5", "7", "9"]}, "")
    assert csv("N,life,qty\n1,5,2\n2,7,1\n")["life"] == ["5", "5", "7"]
    assert "looks like row numbers" in csv("N,life\n2,5\n1,7\n3,9\n").warnings


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
def test_row_numbers_are_not_the_models_number_of_units(estimate):
    model = regenpoint.loads("param n = 2\nparam mu = 1\nstate U up\nstate D down\nU -> D rate n * 0.1\nD -> U rate mu")
    assert estimate("N,mu\n1,2\n2,4\n3,6\n", model).estimates == close({"mu": 1 / 4})


@pytest.mark.parametrize("numbers", ["3 1 4 8 5 2 6 7", "1 2 3 5 6 7 9 10", "0 1 2 3 4 5 6 7", "1 2 3 4 1 2 3 4"])
def test_disturbed_row_numbers_are_asked_about(csv, numbers):
    data = "N,life\n" + "".join(f"{number},5\n" for number in numbers.split())
    assert "could hold counts or row numbers" in refusal(csv, data)


@pytest.mark.parametrize("heading", ["Remarks", "repair", "Repaired", "Event description", "event"])
def test_a_column_of_words_is_left_out(csv, heading):
    notes = ["new seal", "bearing", "motor", "leak", "vibration"]
    result = csv(f"life,{heading}\n" + "".join(f"5,{note}\n" for note in notes))
    assert result.columns == {"life": ["5"] * 5}
    assert f"`{heading}` is left out" in result.warnings


def test_a_typed_total_is_suspected(csv):
    assert "`66` is the sum of the durations above it" in csv("life\n10\n20\n36\n66\n").warnings
    assert "`21.2` is the average" in csv("life\n10\n20\n36\n15\n25\n21.2\n").warnings
    assert "looks like a summary" in refusal(csv, "id,life\na,10\nb,20\nSumme,30\n")


def test_an_interval_starts_at_the_entry(csv):
    assert csv("life,entry\n0..900,300\n")["life"] == ["300..900 from 300"]


@pytest.mark.parametrize(
    "dates",
    [
        "2021-02-03;2021-03-25 12:00",
        "2021/2/3;2021-03-25T12:00:00.000",
        "03.02.2021;25.3.21 12:00",
        "03/02/2021;25/03/2021 12:00",
        "2/3/2021 12:00 AM;3/25/2021 12:00 PM",
        "3-Feb-21;Thursday, March 25, 2021 12:00",
        "02.02.2021 24:00;25MAR2021 12:00",
        "2021-02-03T01:00+01:00;2021-03-25T07:00-0500",
        "20210203;20210325 12:00",
    ],
)
def test_dates_as_they_are_written(csv, dates):
    data = f"Installed;Removed\n{dates}\n"
    assert csv(data, LIVES, unit="days") == Read({"life": ["50.5"]}, "")


def test_day_and_month_that_could_be_swapped(csv):
    data = "installed,removed\n01/02/2021,01/03/2021\n"
    assert "`--dates dmy` or `--dates mdy`" in refusal(csv, data, LIVES, unit="days")
    assert csv(data, LIVES, unit="days", dates="dmy")["life"] == ["28"]
    assert csv(data, LIVES, unit="days", dates="mdy")["life"] == ["1"]
    assert csv(data.replace("/", "."), LIVES, unit="days")["life"] == ["28"]


@pytest.mark.parametrize(
    ("rows", "options", "shown"),
    [
        ("2021-01-01,2021-02-01", {}, "`--unit hours`"),
        ("2021-01-01,2021-02-01", {"unit": "huors"}, "did you mean `hours`?"),
        ("2021-03-01,2021-02-01", {"unit": "days"}, ":2:12: error: `2021-02-01` is before its start"),
        ("2021-01-01,2021-02-30", {"unit": "days"}, "`2021-02-30` is not a date"),
        ("2021-01-01,44300", {"unit": "days"}, "`44300` is not a date"),
        ("25/01/2021,02/26/2021", {"unit": "days"}, "in another order"),
        ("25/01/21,26/01/21", {"unit": "days"}, "`--dates dmy` or `--dates ymd`"),
        ("2021-01-01,", {"unit": "days"}, "`--until DATE`"),
        ("2021-01-01,", {"unit": "days", "until": "2020-01-01"}, "is after the end of the records"),
        ("2021-01-01,", {"unit": "days", "until": "03/04/2021"}, "is not clear"),
        ("2021-01-01 00:00Z,2021-02-01", {"unit": "days"}, "name their zone and others do not"),
        ("44197,44228", {"unit": "hours"}, "could be a spreadsheet's dates"),
    ],
)
def test_what_is_wrong_with_dates_is_named(csv, rows, options, shown):
    assert shown in refusal(csv, f"installed,removed\n{rows}\n", LIVES, **options)


def test_headings_in_a_period(csv):
    hyphens = "start-up,shut-down\n100,130\n"
    assert csv(hyphens, {"life": "shut-down - start-up"}) == Read({"life": ["30"]}, "")
    assert csv("a,b,b-a\n1,5,9\n", {"life": "b-a"})["life"] == ["9"]
    assert "the headings seem to be `start-up`, `shut-down`" in refusal(csv, hyphens, {"life": "stop-start"})

    apart = "d1,t1,d2,t2\n2021-03-01,23:00,2021-03-02,01:30\n"
    assert csv(apart, {"repair": "(d2+t2)-(d1+t1)"}, unit="minutes") == Read({"repair": ["150"]}, "")


def test_a_date_of_entry_and_a_missing_date(csv):
    data = (
        "installed,failed,entry\n2021-01-01,2021-01-31,2021-01-11\n2021-02-01,2021-02-08,2021-01-11\nNA,2021-03-01,\n"
    )
    result = csv(data, {"life": "failed-installed"}, unit="days")
    assert result["life"] == ["30 from 10", "7"]
    assert "for want of a start or an end: 1 row" in result.warnings


def test_a_log_that_ends_in_an_outage(csv):
    data = "tripped,restored\n2021-03-01,2021-03-03\n\n2021-03-13,\n"
    assert csv(data, LOG, unit="days", until="2021-03-14") == Read({"life": ["10"], "repair": ["2", "1+"]}, "")
    newest_first = "tripped,restored\n2021-03-13,2021-03-14\n2021-03-01,2021-03-03\n"
    assert "sort the rows from the oldest on" in refusal(csv, newest_first, LOG, unit="days")


def test_units_are_converted_to_the_models(csv):
    data = "life (days),entry (h),repair\n2,12,1:30\n"
    assert csv(data, unit="minutes").columns == {"life": ["2880 from 720"], "repair": ["90"]}
    assert "`--unit hours`" in refusal(csv, data)
    assert csv("life (h),repair (hours)\n2,1\n").columns == {"life": ["2"], "repair": ["1"]}


@pytest.mark.parametrize(
    ("encoding", "heading", "yes", "no", "note"),
    [
        ("cp1250", "Doba běhu", "PRAWDA", "FAŁSZ", "síť"),
        ("cp1251", "Наработка", "ИСТИНА", "ЛОЖЬ", "Ђ замена"),
        ("cp1253", "Ώρες", "ΑΛΗΘΕΣ", "ΨΕΥΔΕΣ", "αντλία"),
        ("cp1252", "Durée", "sí", "no", "Müller"),
        ("cp850", "Länge", "ja", "nein", "geprüft"),
        ("cp932", "寿命", "TRUE", "FALSE", "交換、点検"),
    ],
)
def test_code_pages(csv, encoding, heading, yes, no, note):
    data = f"{heading};failed;note\r\n5,5;{yes};{note}\r\n7;{no};\r\n".encode(encoding)
    assert csv(data, {"life": heading})["life"] == ["5.5", "7+"]


def test_a_note_pasted_into_utf8(csv):
    data = "Durée,note\n5,".encode("utf-8-sig") + "síť\n".encode("cp1250")
    assert csv(data, {"life": "Durée"})["life"] == ["5"]


def test_the_manuals_examples(csv):
    manual = (Path(__file__).parents[1] / "docs" / "estimation.md").read_text(encoding="utf-8")
    statuses, dates, log, czech = re.findall(r"```csv\n(.*?)```", manual, re.DOTALL)[:4]
    assert csv(statuses)["life"] == ["410"] * 3 + ["900+"] * 5 + ["300..700 from 300"]
    assert csv(dates, LIVES, unit="days", until="2022-12-31")["life"] == ["256", "422+", "470+"]
    assert csv(log, LOG, unit="hours") == Read({"life": ["240"], "repair": ["6", "2.5", "4"]}, "")
    assert csv(log, LOG, unit="hours", until="2021-03-12")["life"] == ["240", "6+", "228.5+"]
    assert csv(czech.encode("cp1250"))["repair"] == ["10.5", "1036"]


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
def test_an_estimate_says_what_it_read(estimate):
    data = "N,in,out,failed,Remarks\n1,2021-01-01,2021-01-11,Y,seal\n2,2021-01-21,,N,\n"
    result = estimate(data, columns={"lambda": "out-in"}, unit="days", until=datetime.date(2021, 1, 31))
    assert result.estimates == close({"lambda": 1 / 20})
    assert result.reading == (
        "`lambda` is the time from `in` to `out`, in days, with its status from `failed` (still running: `N`).",
        "The records end at `2021-01-31`.",
        "Left out: the column `N`, as row numbers; the column `Remarks`.",
    )
    assert "as row numbers" in " ".join(repr(result).split())
