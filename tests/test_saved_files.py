"""A model as editors and word processors save it gives the clean file's result, and our own saving is whole."""

import math
import os
import time

import pytest
from helpers import close, standby_measures

import regenpoint
from regenpoint.render.files import write_file

CLEAN = """model "Café #1"
param mu1 = 0.5 "rate"  # it's a remark
clock repair ~ deterministic(value = 2 * 1)
state S0 up initial
state S1 up
state S2 down
S0 -> S1 rate mu1 - 0.4
S1 -> S0 on repair
S1 -> S2 rate 2 * mu1 / 10
S2 -> S1 on repair
"""
EXPECTED = standby_measures(0.1, math.exp(-0.2), 2)
ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# What the clean file has, and what a program puts in its place.
REPLACEMENTS = [
    ("\n", "\r\n"),
    ("\n", "\r"),
    ("\n", "\u2028"),
    (" rate ", "\trate\t"),
    (" = ", "\xa0=\u202f"),
    ("->", "→"),
    ("->", "–>"),
    (" - ", " − "),
    ("*", "×"),
    ("/", "÷"),
    ("mu1", "μ₁"),
    ("S1", "S₁"),
    ("state", "\u200bstate"),
    ("~", "∼"),
]
CURLY = CLEAN.replace(' "', " “").replace('"', "”")

SAVED = {encoding: CLEAN.encode(encoding) for encoding in ENCODINGS}
SAVED |= {repr(new): CLEAN.replace(old, new).encode() for old, new in REPLACEMENTS}
SAVED |= {
    "no last newline": CLEAN.rstrip().encode(),
    "curly quotes": CURLY.encode(),
    "micro sign": CLEAN.replace("mu1", "µ1", 1).replace("mu1", "μ1").encode(),
    "pasted into Windows-1252": CURLY.replace("*", "×").replace("mu1", "µ1").encode("cp1252"),
}


@pytest.mark.parametrize("kind", SAVED)
def test_saved_file(tmp_path, kind):
    (tmp_path / "model.rel").write_bytes(SAVED[kind])
    model = regenpoint.load(tmp_path / "model.rel")
    assert model.title == "Café #1"
    assert dict(model.solve(measures=list(EXPECTED))) == close(EXPECTED)


def test_set_finds_a_greek_name_by_its_spelling():
    model = regenpoint.loads("param λ = 1\nstate U up\nstate D down\nU -> D rate λ\nD -> U rate 1")
    assert model.solve({"lambda": 4})["mtsf"] == close(0.25)


@pytest.mark.parametrize(
    ("data", "shown"), [(b"PK\x03\x04", "not plain text"), (b"\x81\xff", "not text in"), (b"", "no states")]
)
def test_what_is_not_a_model_says_so(tmp_path, data, shown):
    (tmp_path / "model.rel").write_bytes(data)
    with pytest.raises(regenpoint.RelError, match=shown):
        regenpoint.load(tmp_path / "model.rel")


def hold_files(monkeypatch, attempts):
    """Refuse this many attempts to replace a file, as Windows does while another program has it open."""
    replace = os.replace
    refusals = [PermissionError(13, "Access is denied")] * attempts

    def replace_unless_held(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_held)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_writing_outlasts_a_virus_scanner(tmp_path, monkeypatch):
    (tmp_path / "a.docx").write_text("old")
    hold_files(monkeypatch, attempts=3)
    write_file(tmp_path / "a.docx", "new")
    assert contents(tmp_path) == {"a.docx": "new"}


def test_a_file_that_stays_open_elsewhere_is_named_and_left_whole(tmp_path, monkeypatch):
    (tmp_path / "a.docx").write_text("old")
    hold_files(monkeypatch, attempts=100)
    with pytest.raises(regenpoint.RelError, match=r"a\.docx: another program has it open"):
        write_file(tmp_path / "a.docx", "new")
    assert contents(tmp_path) == {"a.docx": "old"}
