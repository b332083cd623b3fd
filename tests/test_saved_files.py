"""A model as editors and word processors save it gives the clean file's result."""

import math

import pytest
from helpers import close, standby_measures

import regenpoint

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
SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{
        repr(new): CLEAN.replace(old, new).encode()
        for old, new in [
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
    },
    "no last newline": CLEAN.rstrip().encode(),
    "curly quotes": CLEAN.replace(' "', " “").replace('"', "”").encode(),
    "micro sign": CLEAN.replace("mu1", "µ1", 1).replace("mu1", "μ1").encode(),
    "pasted into Windows-1252": CLEAN.replace(' "', " “")
    .replace('"', "”")
    .replace("*", "×")
    .replace("mu1", "µ1")
    .encode("cp1252"),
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
