"""The workbench's server: its guards, its files, and that each view's command repeats it."""

import base64
import html
import io
import json
import re
import shlex
import socket
import time
import zipfile
from pathlib import Path

import pytest
from helpers import EXAMPLES, TWO_STATES
from workbench_helpers import Bench, wait_for

import regenpoint

MODEL = f"""param lambda = 0.1
param d = 2
clock repair ~ exponential(rate = 1 / d)
{TWO_STATES}U -> D rate lambda
D -> U on repair
measure cost = d + 400 * lambda * mdt / d^2
claim "1" mtsf == 1 / lambda
"""
FIRST_BYTES = {"xlsx": b"PK", "docx": b"PK", "png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<"}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside")
    (outside / "secret.rel").write_text(f'model "hidden"\n{MODEL}')
    folder = outside / "folder"
    folder.mkdir()
    (folder / "link.rel").symlink_to(outside / "secret.rel")
    (folder / "up").symlink_to(outside)
    (folder / "notes.txt").write_text("hidden")
    (folder / "notes.rel").symlink_to(folder / "notes.txt")
    with Bench(folder) as running:
        yield running


def test_it_listens_on_loopback_alone(bench):
    assert bench.address.startswith("http://127.0.0.1:")
    # Linux lists each socket's address and port in hexadecimal, and marks one that listens with 0A.
    sockets = Path("/proc/net/tcp")
    if sockets.exists():
        assert re.findall(rf"(\w+):{bench.port:04X} \S+ 0A", sockets.read_text()) == ["0100007F"]


def test_the_token_host_and_origin_are_checked(bench):
    own = f"127.0.0.1:{bench.port}"
    assert bench.send("GET", bench.path, headers={"Origin": f"http://{own}"}).status == 200
    for method, end in (("GET", ""), ("GET", "main.js"), ("POST", "start"), ("POST", "run")):
        for path in ("/", "/wrong/", bench.path[:-2] + "/", "/%C3%A9/"):
            assert bench.send(method, path + end, "{}").status == 403
        for headers in (
            {"Host": f"example.invalid:{bench.port}"},
            {"Host": "127.0.0.1"},
            {"Origin": "http://example.invalid"},
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{bench.port + 1}"},
        ):
            assert bench.send(method, bench.path + end, "{}", headers).status == 403


def test_only_the_page_is_served_and_it_may_load_nothing_else(bench):
    for name in ("../server.py", "..%2Fserver.py", "server.py", "notes.txt"):
        assert bench.send("GET", bench.path + name).status == 404
    page = bench.send("GET", bench.path)
    assert page.headers["Content-Security-Policy"].startswith("default-src 'none'; script-src 'self';")
    assert page.headers["Referrer-Policy"] == "no-referrer"


def test_large_and_malformed_requests_are_refused(bench):
    assert bench.send("POST", bench.path + "run", None, {"Content-Length": "16000001"}).status == 413
    assert bench.send("POST", bench.path + "save", iter([b" " * 16_000_001])).status == 413
    for body in ("", "[]", "{", "{}", "[" * 100_000, b"\xff"):
        assert bench.send("POST", bench.path + "save", body).status == 400
    assert "no view" in bench.run("other", MODEL)["problems"][0]["message"]


@pytest.mark.parametrize("name", ["../secret.rel", "link.rel", "up/secret.rel", "notes.txt", "notes.rel", "a\0.rel"])
def test_nothing_but_the_folders_models_is_read_or_written(bench, name):
    for action in ("open", "save", "draft"):
        assert bench.post(action, name=name, text="x", stamp="", time=0, agreed=["changed"]).status == 400
    assert "outline" not in bench.run("live", MODEL, name)
    assert name not in bench.call("start")["names"]
    assert "hidden" in (bench.folder / "link.rel").read_text()
    assert (bench.folder / "notes.txt").read_text() == "hidden"


def test_extends_stays_within_the_folder_and_the_library(bench):
    (bench.folder / "inner.rel").write_text('extends "../secret.rel"')
    for base in ("../secret.rel", "link.rel", "up/secret.rel", "inner.rel", bench.folder.parent / "secret.rel"):
        answer = bench.run("live", f'extends "{base}"')
        assert "outside the workbench's folder" in answer["problems"][0]["message"]
        assert "hidden" not in json.dumps(answer)
    assert set(bench.call("times", paths=[str(bench.folder / "link.rel")]).values()) == {""}
    assert "availability" in bench.run("live", "extends cold_standby")["measures"]["html"]


@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n"), ("utf-8", "\r")],
)
def test_saving_keeps_the_encoding_and_line_ends(bench, encoding, end):
    path = bench.folder / "kept.rel"
    path.write_bytes(f"# café{end}state U up{end}".encode(encoding))
    answer = bench.call("open", name="kept.rel")
    assert answer["text"] == "# café\nstate U up\n"
    bench.call("save", name="kept.rel", text=answer["text"] + "# é\n", stamp=answer["stamp"])
    assert path.read_bytes() == f"# café{end}state U up{end}# é{end}".encode(encoding)


def test_saving_asks_before_it_loses_anything(bench):
    path = bench.folder / "asked.rel"
    path.write_bytes(b"# caf\xe9\n")
    wish = {"name": "asked.rel", "text": "# λ\n", "stamp": bench.call("open", name="asked.rel")["stamp"]}
    assert bench.call("save", **wish)["question"] == "encoding"
    path.write_bytes(b"# th\xe9\n")
    assert bench.call("save", **wish, agreed=["encoding"])["question"] == "changed"
    assert path.read_bytes() == b"# th\xe9\n"
    bench.call("save", **wish, agreed=["encoding", "changed"])
    assert path.read_bytes() == "# λ\n".encode()


def test_a_writer_without_an_id_replaces_and_removes_only_its_own_draft(bench):
    bench.call("draft", name="ids.rel", text="# a tab's", stamp="", time=1, id="tab")
    bench.call("draft", name="ids.rel", text="# first", stamp="", time=2)
    bench.call("draft", name="ids.rel", text="# second", stamp="", time=3)
    assert bench.call("open", name="ids.rel")["draft"] == {"text": "# second", "stamp": "", "time": 3}
    assert bench.drafts("ids.rel") == ["# a tab's", "# second"]
    bench.call("discard", name="ids.rel")
    assert bench.drafts("ids.rel") == ["# a tab's"]


def test_a_draft_that_was_edited_again_is_not_taken_over_or_discarded(bench):
    bench.call("draft", name="raced.rel", text="# later", stamp="", time=2, id="old")
    seen = {"id": "old", "time": 1}
    bench.call("draft", name="raced.rel", text="# earlier", stamp="", time=3, id="new", replaces=seen)
    bench.call("discard", name="raced.rel", **seen)
    assert bench.drafts("raced.rel") == ["# earlier", "# later"]


@pytest.mark.parametrize(
    ("old", "new", "overtaken"),
    [
        ("lambda = 0.1", "lambda = 0.2", ["lambda"]),
        ("lambda = 0.1", "lambda = 0.1  # a remark", []),
        ("d = 2", "d = 3", []),
        ("exponential(rate = 1 / d)", "deterministic(d)", ["repair"]),
        ("lambda = 0.1", "lambda = 0.1 +", []),
    ],
)
def test_a_trial_is_overtaken_by_an_edit_of_its_own_declaration(bench, old, new, overtaken):
    trials = [{"kind": "values", "name": "lambda", "text": MODEL}, {"kind": "clocks", "name": "repair", "text": MODEL}]
    answer = bench.run("solve", MODEL.replace(old, new), trials=trials)
    assert [trial["name"] for trial in answer.get("overtaken", [])] == overtaken


def test_a_fault_comes_with_its_place_and_hint(bench):
    text = "# 🙂\n" + MODEL.replace("rate lambda", "rate lamda")
    [fault] = [problem for problem in bench.run("live", text)["problems"] if problem["severity"] == "error"]
    assert fault["line"] == 7
    # The place is counted as JavaScript does, in units of two bytes.
    marked = text.encode("utf-16-le")[2 * fault["start"] : 2 * fault["end"]]
    assert marked.decode("utf-16-le") == "lamda"
    assert "lambda" in fault["hint"]


@pytest.mark.parametrize(
    ("view", "fields", "expected"),
    [
        ("solve", {"measures": "availability; 1 / mdt"}, "0.8333333333"),
        ("transient", {"times": "0,5", "measures": "reliability(t)", "vary2": "d", "values2": "1,2"}, "0.6065307"),
        ("sweep", {"vary": "d", "values": "1:5:3", "measures": "availability"}, "0.6666666667"),
        ("breakeven", {"measure": "availability - 0.8", "vary": "d", "values": "1:9"}, "2.5"),
        ("optimize", {"measure": "cost", "goal": "least", "vary": "d", "values": "1:20"}, "12.64911064"),
        ("sensitivity", {"measure": "mtsf"}, "-100"),
        ("verify", {}, "holds"),
        ("estimate", {"file": "my times.csv", "data": "cmVwYWlyCjIKNAo2Cg==", "interval": "profile"}, "0.714286"),
    ],
)
def test_each_view_is_right_and_its_command_repeats_it(bench, rel, monkeypatch, view, fields, expected):
    text = MODEL.replace("lambda = 0.1", "lambda = 7")
    (bench.folder / "my model.rel").write_text(text)
    (bench.folder / "my times.csv").write_text("repair\n2\n4\n6\n")
    request = {"name": "my model.rel", "fields": fields, "values": {"lambda": "1 / 10"}}
    answer = bench.run(view, text, **request)
    cells = [html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", answer["html"])]
    monkeypatch.chdir(bench.folder)
    printed = rel(*shlex.split(answer["command"])[1:]).out
    assert expected in cells
    assert [cell for cell in cells if cell not in printed] == []
    for kind in answer["formats"]:
        taken = bench.run(view, text, format=kind, **request)
        ending = "docx" if kind == "report" else kind
        assert taken["file"] == f"my model.{ending}"
        assert base64.b64decode(taken["data"]).startswith(FIRST_BYTES.get(ending, b""))
    assert not list(bench.folder.glob(".rel-*"))


def test_algebra_is_typeset_and_latex_comes_with_its_figures(bench):
    assert "<math" in bench.run("equations", MODEL, fields={"form": "balance"})["html"]
    assert "<mfrac" in bench.run("formula", MODEL, fields={"measure": "mtsf", "kind": "substituted"})["html"]
    answer = bench.run("report", MODEL, fields={"kind": "tex", "figure": "mtsf; lambda=1,2"})
    archive = zipfile.ZipFile(io.BytesIO(base64.b64decode(answer["data"])))
    text = archive.read("a.tex").decode()
    figures = {name.removesuffix(".pdf") for name in archive.namelist() if name != "a.tex"}
    assert figures > {"a-diagram", "a-sweep1"}
    for figure in figures:
        assert figure in text


def test_the_gallery_has_the_library_and_the_papers_with_diagrams(bench):
    messages = [json.loads(line) for line in bench.post("run", view="gallery")]
    cards = [message for message in messages if "progress" not in message]
    from_library = {card["name"].removesuffix(".rel") for card in cards if card["group"] == "library"}
    assert from_library > set(regenpoint.library())
    assert sum(card["group"] == "papers" for card in cards) == 5
    assert all("<svg" in card["diagram"] for card in cards)


def test_dropped_jobs_free_their_workers(bench):
    """More endless jobs than there are workers."""
    fields = {"vary": "scale", "values": "1:9:100000", "measures": "mtsf"}
    text = (EXAMPLES / "shared_repair.rel").read_text()
    for _ in range(5):
        job = bench.post("run", view="sweep", name="a.rel", text=text, fields=fields)
        time.sleep(0.2)
        job.close()
    assert "0.8333333333" in bench.run("solve", MODEL)["html"]


def test_a_cancelled_report_leaves_nothing_behind(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    temporary = tmp_path_factory.mktemp("temporary")
    with Bench(folder, temporary_folder=temporary) as bench:
        job = bench.post("run", view="report", name="a.rel", text=MODEL, fields={"kind": "docx"})
        wait_for(lambda: list(temporary.glob("regenpoint-*/*")))
        job.close()
        wait_for(lambda: not list(temporary.glob("regenpoint-*/*")))
    assert list(folder.iterdir()) == []
    assert list(temporary.iterdir()) == []


def test_a_wrong_call_is_explained(rel, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in rel("open", tmp_path / "a.rel", "--port", taken.getsockname()[1]).err
    assert "no folder" in rel("open", tmp_path / "none" / "a.rel").err
    assert "ends in .rel" in rel("open", tmp_path / "a.docx").err


PLANT = "param x = 1\npart fan[1..40] ~ exponential(0.01) repair exponential(x)\n"


def test_a_plant_that_is_too_large_to_list_opens_with_its_blocks(bench):
    answer = bench.run("live", PLANT, fields={"measures": "availability"})
    assert answer["problems"] == []
    assert "<svg" in answer["diagram"]
    assert (answer["outline"]["hasParts"], answer["outline"]["states"]) == (True, [])
    assert [clock["name"] for clock in answer["outline"]["clocks"]] == ["fan_life", "fan_repair"]
    assert f"{(1 / 1.01) ** 40:.7f}"[:-1] in answer["measures"]["html"]
    assert bench.run("live", PLANT, fields={"drawing": "states", "measures": "1"})["diagram"] is None


def test_an_edit_of_a_parts_law_ends_its_trial(bench):
    trial = {"kind": "clocks", "name": "fan_life"}
    answer = bench.run("solve", PLANT.replace("0.01", "0.02"), trials=[trial | {"text": PLANT}])
    assert answer["overtaken"] == [trial]


@pytest.mark.parametrize(
    ("view", "text", "fields", "shown"),
    [
        ("importance", "part a prob 0.1\npart b prob 0.25\nworks when a or b", {"at": "1"}, "0.025"),
        ("cuts", "part a prob 0.1\npart b prob 0.25\nworks when a or b", {"top": "1"}, "a, b"),
        ("fuzzy", "extends fuzzy_rates", {"levels": "0", "measures": "mtsf"}, "32400"),
        ("uncertainty", "extends uncertain_rates", {"percentiles": "50", "measures": "mdt"}, "22.22"),
        (
            "optimize",
            MODEL,
            {
                "measure": "(d - 2.4)^2 + lambda",
                "vary": "lambda",
                "values": "1:2",
                "goal": "least",
                "ranges": "d = 1..5",
            },
            "1.16",
        ),
    ],
)
def test_the_views_of_parts_vague_rates_and_whole_numbers(bench, rel, monkeypatch, view, text, fields, shown):
    answer = bench.run(view, text, fields=fields)
    assert shown in answer["html"]
    (bench.folder / "a.rel").write_text(text)
    monkeypatch.chdir(bench.folder)
    assert shown in rel(*shlex.split(answer["command"])[1:]).out
