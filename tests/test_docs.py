"""The manual's examples run as written, and print what it shows."""

import re
import shlex
import shutil

import pytest
from helpers import EXAMPLES, ROOT

import regenpoint
from regenpoint.compiler.names.vocabulary import BUILTINS
from regenpoint.stdlib.laws import LAWS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LINK = re.compile(r"\]\(([^)#]+)[^)]*\)")
"""Its group is the file that a link points to."""
FENCED_BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
"""Its groups are the language, the name of a file if there is one, and the body."""
UNLISTED_OPTIONS = {"--help", "--output", "--minimise", "--maximise"}


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def check_session(rel, session):
    """Run each command of a console block. Every line that the page shows must begin a line of the output."""
    for run in session.split("$ ")[1:]:
        command, *shown = run.splitlines()
        done = rel(*shlex.split(command)[1:])
        expected_status = 1 if "refuted" in run else 0
        assert done.status == expected_status, done.err
        printed = done.out.splitlines()
        for line in shown:
            if line != "…":
                assert any(output.startswith(line) for output in printed), f"{command} does not print: {line}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, rel, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    broken_links = [link for link in LINK.findall(text) if not (page.parent / link).exists()]
    assert broken_links == []

    shutil.copytree(EXAMPLES, tmp_path / "examples")
    (tmp_path / "docs" / "images").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    for language, name, body in FENCED_BLOCK.findall(text):
        if language == "rel":
            assert regenpoint.loads(body).warnings == ()
            (tmp_path / (name or "unnamed.rel")).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(body, {})
        elif language == "console":
            check_session(rel, body)


def test_every_law_is_listed_with_its_arguments():
    text = text_of("laws.md")
    for name, law in LAWS.items():
        call = f"{name}({', '.join(law.arguments)})" if law.arguments else name
        assert f"`{call}`" in text


def test_every_built_in_name_is_listed():
    text = text_of("language.md")
    missing = [name for name in BUILTINS if not re.search(rf"[` ]{name}[`( ]", text)]
    assert missing == []


def test_every_library_model_is_listed():
    text = text_of("library.md")
    missing = [name for name in regenpoint.library() if f"`{name}`" not in text]
    assert missing == []


def test_every_public_name_is_listed():
    text = text_of("api.md")
    missing = [name for name in regenpoint.__all__ if name not in text]
    assert missing == ["Diagnostic", "load_ipython_extension"]


def test_every_command_and_option_is_listed(rel):
    text = text_of("commands.md") + text_of("estimation.md") + text_of("manuscript.md")
    commands = re.findall(r"^    (\w+)", rel("--help").out, re.MULTILINE)
    for command in commands:
        options = set(re.findall(r"--[a-z-]+", rel(command, "--help").out)) - UNLISTED_OPTIONS
        missing = [words for words in [f"rel {command}", *options] if words not in text]
        assert missing == []
