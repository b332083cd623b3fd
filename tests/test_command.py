"""The command: its JSON, its exit status, its files, and its manners as a process."""

import csv
import json
import os
import signal
import subprocess
import sys
import threading

import pytest
from helpers import EXAMPLES, close
from workbench_helpers import wait_for

from regenpoint._cli.running import workers

COLD = EXAMPLES / "cold_standby.rel"
PAIR = EXAMPLES / "independent_pair.rel"
LINE = EXAMPLES / "rare_line.rel"
REL = [sys.executable, "-m", "regenpoint"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def test_the_table_names_its_method_and_can_show_the_states(rel):
    out = rel("solve", COLD, "--states").out
    for part in ("Two-unit cold standby", "65.16655566", "Method: exact", "S2     0.01838636266"):
        assert part in out


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["solve", "--measure", "mtsf ", "--set", "lambda=0"], {"method": "exact", "measures": {"mtsf ": "inf"}}),
        (["breakeven", "mtsf - 65.16655566127", "--vary", "d=1:3"], {"roots": [close(2)]}),
        (
            ["optimize", "--maximize", "mtsf", "--vary", "d=2:3"],
            {"at": {"d": 2}, "value": close(65.16655566127), "on_boundary": ["d"], "starts": 1, "starts_agreeing": 1},
        ),
        (
            ["sensitivity", "mean(repair)^2"],
            {"derivatives": {"d": close(4), "lambda": 0}, "elasticities": {"d": close(2), "lambda": 0}},
        ),
        (["verify"], {"claims": {}}),
    ],
)
def test_json(rel, words, expected):
    command, *options = words
    assert json.loads(rel(command, COLD, *options, "--json").out) == expected


def test_json_with_intervals(rel):
    simulated = json.loads(rel("solve", LINE, "--json", "--seed", 3, "--precision", 0.05, "--workers", 2).out)
    assert simulated["method"] == "simulation"
    assert list(simulated["intervals"]) == list(simulated["measures"])

    done = rel("estimate", EXAMPLES / "two_phase_repair.rel", EXAMPLES / "two_phase_samples.csv", "--json")
    fitted = json.loads(done.out)
    assert list(fitted["estimates"]) == ["lambda", "mu1", "mu2"]
    assert list(fitted["intervals"]) == list(fitted["measures"])


def test_csv_has_a_column_for_each_name_at_full_precision(rel, tmp_path):
    varied = ["--vary", "lambda=0.1:0.3:3", "--vary", "repair=deterministic(value = 2), gamma(2, 1)"]
    measures = ["--measure", "busy(repairman, 0)", "--measure", "mtsf"]
    rel("sweep", COLD, *varied, *measures, "-o", tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["lambda", "repair", "busy(repairman, 0)", "mtsf"]
    assert [row[0] for row in rows] == ["0.1", "0.2", "0.3"] * 2
    assert float(rows[0][3]) == close(65.16655566127, 1e-12)


@pytest.mark.parametrize(
    ("words", "status", "shown"),
    [
        (["slove", COLD], 2, "did you mean `solve`?"),
        (["solve"], 2, "FILE"),
        (["solve", EXAMPLES / "cold_standy.rel"], 1, "did you mean `cold_standby.rel`?"),
        (["solve", EXAMPLES], 1, "cannot read"),
        (["solve", COLD, "--set", "lamda=1"], 2, "did you mean `lambda`?"),
        (["solve", COLD, "--set", "lambda"], 2, "--set lambda=0.2"),
        (["solve", COLD, "--set", "lambda=0,2"], 2, "write `0.2`"),
        (["solve", COLD, "--set", "lambda=-1"], 1, "is -1"),
        (["solve", COLD, "--clock", "repair=Weibull(1, 2)"], 2, "did you mean `weibull`?"),
        (["solve", COLD, "--clock", "repiar=weibull(1, 2)"], 2, "did you mean `repair`?"),
        (["solve", COLD, "--measure", "availabilty"], 2, "did you mean `availability`?"),
        (["solve", COLD, "--measure", ""], 2, "ends too early"),
        (["solve", COLD, "--precision", "5"], 2, "0.005 for 0.5%"),
        (["solve", LINE, "--method", "exact"], 1, "do not share one age"),
        (["draw", COLD, "-o", "a.jpg"], 2, ".svg"),
        (["draw", COLD, "-o", EXAMPLES / "no" / "a.svg"], 1, "cannot write"),
        (["transient", COLD, "--at", "0:10:0.5"], 2, "not the step"),
        (["transient", COLD, "--at=-1"], 2, "0 or more"),
        (["transient", COLD, "--at", "1", "--measure", "availability"], 2, "availability(t)"),
        (["sweep", COLD, "--vary", "lambda=0,1,0,2,0,3"], 2, "decimal commas"),
        (["sweep", COLD, "--vary", "lambda=-1,-2"], 1, "is -1"),
        (["sweep", COLD, "--vary", "d=1", "-o", COLD], 2, ".csv"),
        (["sweep", COLD, "--vary", "d=1:2:2000", "--vary", "lambda=1:2:2000"], 2, "limit"),
        (["breakeven", COLD, "mtsf", "--vary", "d=3:1"], 2, "a low and a higher"),
        (["optimize", COLD, "--vary", "d=1:3"], 2, "minimize or to maximize"),
        (["optimize", LINE, "--maximize", "mtsf", "--vary", "scale=1:2"], 1, "needs exact values"),
        (["formula", COLD, "mtsf", "--clock", "repair=weibull(2, 1)", "--format", "python"], 1, "names integrals"),
    ],
)
def test_a_failure_has_its_status_and_a_mend(rel, words, status, shown):
    done = rel(*words)
    assert (done.status, done.out) == (status, "")
    assert shown in done.err


def test_a_failure_leaves_the_earlier_output_whole(rel, tmp_path):
    (tmp_path / "a.svg").write_text("earlier")
    assert rel("draw", EXAMPLES / "fleet.rel", "-o", tmp_path / "a.svg").status == 1
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.svg", "earlier")]


@pytest.mark.parametrize("name", ["k_out_of_n", "pumps"])
def test_new_writes_a_model_that_works_and_never_overwrites(rel, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert rel("new", name).status == 0
    assert rel("check", f"{name}.rel").out.endswith("No errors.\n")
    assert rel("new", name).status == 2
    assert "k out of n units" in rel("library").out


def allow_ctrl_c():
    """Undo, in a child process, what a shell does to the tests if it runs them in the background."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def read_until(terminal, wanted):
    """Return what a terminal shows, up to these bytes at least."""
    seen = b""
    while wanted not in seen:
        seen += os.read(terminal, 1000)
    return seen


@posix_only
def test_watch_follows_an_extended_file_outlives_a_fault_and_ends_quietly(tmp_path):
    base = tmp_path / "base.rel"
    out = tmp_path / "a.dot"
    log = tmp_path / "log"
    base.write_text("state First up")
    (tmp_path / "top.rel").write_text('extends "base.rel"')
    words = [*REL, "draw", tmp_path / "top.rel", "-o", out, "--watch"]
    with log.open("w") as errors, subprocess.Popen(words, stderr=errors, preexec_fn=allow_ctrl_c) as process:
        try:
            wait_for(out.exists)
            base.write_text("state Second")
            wait_for(lambda: "no status" in log.read_text())
            assert "First" in out.read_text()
            base.write_text("state Second down")
            wait_for(lambda: "Second" in out.read_text())
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    assert "Traceback" not in log.read_text()


@posix_only
def test_progress_shows_on_a_terminal_and_ctrl_c_stops_the_workers_quietly():
    import pty

    ours, theirs = pty.openpty()
    words = [*REL, "solve", PAIR, "--method", "simulate", "--precision", "1e-6", "--workers", "2"]
    with subprocess.Popen(words, stderr=theirs, start_new_session=True, preexec_fn=allow_ctrl_c) as process:
        seen = read_until(ours, b"simulating")
        os.killpg(process.pid, signal.SIGINT)
    os.write(theirs, b"<the end>")
    seen += read_until(ours, b"<the end>")
    assert process.returncode == 130
    assert b"Traceback" not in seen


def test_after_ctrl_c_the_exceptions_of_threads_are_still_reported():
    usual_hook = threading.excepthook
    with pytest.raises(KeyboardInterrupt), workers(2, None):
        raise KeyboardInterrupt
    assert threading.excepthook is usual_hook


@posix_only
def test_a_closed_pipe_ends_quietly():
    with subprocess.Popen([*REL, "solve", COLD], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
