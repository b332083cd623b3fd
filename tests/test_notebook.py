"""Jupyter, pandas and Pygments."""

import pytest
from helpers import EXAMPLES, close, example
from IPython.core.interactiveshell import InteractiveShell
from pygments.lexers import get_lexer_by_name
from pygments.token import Error, Keyword, Name


def test_the_cell_magic(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    shell = InteractiveShell()
    shell.run_line_magic("load_ext", "regenpoint")
    model = shell.run_cell_magic("rel", "pump", (EXAMPLES / "cold_standby.rel").read_text())
    assert shell.user_ns["pump"].solve()["mtsf"] == close(65.16655566127)
    assert "<svg" in shell.display_formatter.format(model)[0]["image/svg+xml"]

    # A cell with a fault takes the earlier model away.
    assert shell.run_cell_magic("rel", "pump", "state A failed") is None
    assert "did you mean `down`?" in capsys.readouterr().err
    assert "pump" not in shell.user_ns


@pytest.mark.parametrize(
    ("ask", "columns"),
    [
        (lambda model: model.solve(), ["measure", "value"]),
        (lambda model: model.transient([1, 2]), ["t", "reliability(t)", "availability(t)"]),
        (lambda model: model.sweep({"mu": [1, 2]}, "mtsf"), ["mu", "mtsf"]),
        (lambda model: model.breakeven("mtsf - 19", {"mu": (0.1, 9)}), ["mu"]),
        (lambda model: model.optimize({"mu": (1, 2)}, maximize="mtsf"), ["mu", "mtsf"]),
        (lambda model: model.sensitivity("mtsf"), ["parameter", "value", "derivative", "elasticity"]),
        (lambda model: model.verify(), ["claim", "verdict", "points tested", "left side", "right side"]),
    ],
)
def test_a_result_is_a_table_and_a_data_frame(ask, columns):
    result = ask(example("claims"))
    frame = result.to_dataframe()
    assert list(frame.columns) == columns
    assert frame.dtypes.iloc[-1].kind == "f"
    assert f"<th>{columns[0]}</th>" in result._repr_html_()


def test_algebra_displays_as_mathematics():
    model = example("cold_standby")
    assert "<mfrac>" in model.formula("mtsf")._repr_html_()
    assert "<mfrac>" in model.equations()._repr_html_()


def test_the_lexer_knows_every_example():
    lexer = get_lexer_by_name("rel")
    for path in EXAMPLES.rglob("*.rel"):
        kinds = {kind for kind, _ in lexer.get_tokens(path.read_text())}
        assert Error not in kinds, path


def test_a_name_may_begin_with_a_keyword():
    lexer = get_lexer_by_name("rel")
    kinds = {text: kind for kind, text in lexer.get_tokens("clock clockwork ~ gamma(2, gamma)")}
    assert kinds["clock"] == Keyword
    assert kinds["clockwork"] == Name
