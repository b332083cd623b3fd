"""Saying what is wrong with a statement that does not parse, and how to mend it.

Each common mistake has a function that recognises it. `explain` tries them in order.
"""

import re
from dataclasses import dataclass

from regenpoint.dsl.diagnostics import Diagnostic, Span, suggestion
from regenpoint.dsl.syntax import STATUSES, DefinitionKind, Status

FORMS = {
    "model": 'model "Title"',
    "param": 'param lambda = 0.1 "description"',
    "let": "let q = 1 - p",
    "clock": "clock repair ~ gamma(shape = 2, rate = 1) as G",
    "state": 'state S1 "label" up tags repairman',
    "measure": "measure profit = 500 * availability",
    "claim": 'claim "label" mtsf == 1 / lambda',
    "extends": 'extends "other.rel"',
    "assume": "assume regenerative",
    "correlate": "correlate life, repair by 0.5",
    "prior": "prior lambda ~ gamma(shape = 2, rate = 1000)",
    "place": "place S0 at 1, 2",
    "vary": "vary lambda from 0.01 to 0.1 for mu = 1, 2, 4",
    "number": "number states outward",
    "remove": "remove S0 -> S1",
    "var": "var failed : 0..n = 0",
    "when": "when failed < n -> failed = failed + 1 rate lambda",
    "for": "for i in 1..n: when broken[i] == 0 -> broken[i] = 1 rate lambda",
    "tag": "tag repairman when failed > 0",
    "hold": "hold repair when away == 1",
    "part": "part pump ~ exponential(0.01) units 2 standby cold repair erlang(2, 1) by fitter",
    "crew": "crew fitter = 1",
    "works": "works when pump and (valve or bypass)",
    "common": "common cause of pump, fan beta 0.1",
} | {status: f"{status} when failed > 2" for status in STATUSES}
"""An example of the statement that each word opens."""

FREE_WORDS = ("assume", "common", "correlate", "crew", "number", "part", "place", "prior", "vary", "works")
"""The words that open a statement, and yet may name a state."""

_TRANSITION_FORMS = "S0 -> S1 rate lambda`, `S1 -> S0 on repair prob p`, `… step p`, `… instantly` or `… kernel q"
_ANYTHING_LIKE_AN_ARROW = re.compile(r"->|→|- >|=>|^\w+\s+(?:[->]|to)\s")
_KEPT_CLOCK = re.compile(r"\skeep\s+(\w+)(?:\s+by\b(?!.*\b(?:count|restart)\b).*|\s*)$")
_LOOK_BACK = 80  # The characters before the fault that are searched. A statement may have many thousands.

_OTHER_WORDS_FOR = {
    Status.DOWN: ("failed", "fail", "failure", "broken", "dead", "off"),
    Status.UP: ("working", "operating", "operative", "good", "ok", "running", "normal"),
    Status.DEGRADED: ("semi", "semiup", "semi_up", "partial", "reduced"),
    Status.PAUSED: ("maintenance", "stopped", "idle", "planned"),
}
_HINT_FOR_SIGN = {
    '"': "close the text with a second double quote on the same line",
    "%": "write a share as a decimal, 0.05 for 5%; a comment starts with `#`",
    ";": "write one statement a line, with nothing after it",
    "&": "write `and`",
    "|": "write `or`",
    "!": "write `not`, or `!=` to compare",
    "…": "write a range with two dots, as in `1..n`",
    "{": "use round brackets",
    "∞": "write `inf`",
    "√": "write `sqrt(x)`",
    "?": "if this was a Greek letter or an arrow, save the file as UTF-8",
}


@dataclass(frozen=True)
class Stumble:
    """The point in a statement at which the parser could not go on."""

    statement: Span
    text: str
    """The statement, mended."""
    offset: int
    unexpected: str
    """What stands at the offset. It is empty at the end of the statement."""
    expected: set[str]
    """The keywords that could stand there, and the grammar's names for the other terminals that could."""

    @property
    def first_word(self) -> str:
        """The word that opens the statement, or nothing if a sign does."""
        return re.split(r"\W", self.text, maxsplit=1)[0]

    @property
    def before(self) -> str:
        """The text just before the offset."""
        return self.text[max(0, self.offset - _LOOK_BACK) : self.offset]

    @property
    def last_word(self) -> str:
        """The name, number or closing bracket before the offset, or nothing if another sign stands there."""
        match = re.search(r"([\w.]+|[)\]])\s*$", self.before)
        return match[1] if match else ""

    @property
    def starts_with_keyword(self) -> bool:
        """Whether the first word is one that cannot name a state."""
        return self.first_word in FORMS and self.first_word not in FREE_WORDS

    @property
    def wants_status(self) -> bool:
        """Whether a state's status could stand at the offset."""
        return self.first_word == "state" and Status.DOWN in self.expected

    @property
    def expected_keywords(self) -> set[str]:
        """The keywords that could stand at the offset. The grammar names its other terminals in capitals."""
        return {word for word in self.expected if word.islower()}

    @property
    def keyword_hint(self) -> str:
        """A hint that names the keyword of which the unexpected word may be a misspelling, if there is one."""
        if len(self.unexpected) > 1 and self.unexpected.isidentifier():
            return suggestion(self.unexpected, self.expected_keywords)
        return ""

    @property
    def form(self) -> str:
        """An example of the statement that seems to be meant, if any does."""
        kept = _KEPT_CLOCK.search(self.before)
        if kept:
            return f"keep {kept[1]} by 0.5`, or `keep {kept[1]} by 0.5 since last"
        if not self.starts_with_keyword and _ANYTHING_LIKE_AN_ARROW.search(self.text):
            return _TRANSITION_FORMS
        return FORMS.get(self.first_word, "")

    @property
    def form_hint(self) -> str:
        """A hint that shows that example. An option holds no statement, so it gets none."""
        if self.form and not self.statement.source.from_call:
            return f"write it as in `{self.form}`"
        return ""

    def error_here(self, message: str, hint: str) -> Diagnostic:
        """Return an error that points at what was unexpected."""
        return Diagnostic(message, self.statement.part(self.offset, self.offset + len(self.unexpected)), hint)

    def error_at_first_word(self, message: str, hint: str) -> Diagnostic:
        """Return an error that points at the word that opens the statement."""
        return Diagnostic(message, self.statement.part(0, len(self.first_word)), hint)


def explain(stumble: Stumble) -> Diagnostic:
    """Return the error for a statement that does not parse, with the most specific hint that fits."""
    mistakes = (
        _decimal_comma,
        _unknown_statement,
        _early_end,
        _foreign_sign,
        _keyword_as_state,
        _misused_equals_sign,
        _unknown_status,
        _choice_without_brackets,
        _missing_operator,
        _broken_arrow,
    )
    for recognise in mistakes:
        diagnostic = recognise(stumble)
        if diagnostic:
            return diagnostic
    return _anything_else(stumble)


def _decimal_comma(stumble: Stumble) -> Diagnostic | None:
    """Recognise `0,1`."""
    whole = re.search(r"(?<![\w.])\d+$", stumble.before)
    decimals = re.match(r",(\d+)", stumble.text[stumble.offset :])
    if not whole or not decimals:
        return None
    span = stumble.statement.part(stumble.offset - len(whole[0]), stumble.offset + decimals.end())
    return Diagnostic(f"`{whole[0]},{decimals[1]}` has a decimal comma", span, f"write `{whole[0]}.{decimals[1]}`")


def _unknown_statement(stumble: Stumble) -> Diagnostic | None:
    """Recognise `lambda = 0.1` and `parm lambda = 0.1`."""
    word = stumble.first_word
    if not word or stumble.form or stumble.statement.source.from_call:
        return None
    if re.match(r"\w+\s*=[^>]", stumble.text):
        hint = f"write `param {word} = …` or `let {word} = …`"
        return stumble.error_at_first_word(f"`{word}` is not declared", hint)
    return stumble.error_at_first_word(f"no statement starts with `{word}`", hint_for_opening(word))


def hint_for_opening(word: str) -> str:
    """Return the hint for a line whose first word does not open a statement of its form."""
    if word in FORMS:
        return f"write it as in `{FORMS[word]}`"
    hint = suggestion(word, FORMS, "a line starts with a keyword such as `param` or `state`, or is `A -> B …`")
    return hint + _about_capitals(word, set(FORMS))


def _early_end(stumble: Stumble) -> Diagnostic | None:
    """Recognise `state S0` and `let q = 1 -`."""
    if stumble.unexpected:
        return None
    if stumble.wants_status:
        return stumble.error_here("this state has no status", "add `up`, `degraded`, `paused` or `down`")
    return stumble.error_here("the statement ends too early", stumble.form_hint or "finish the expression")


def _foreign_sign(stumble: Stumble) -> Diagnostic | None:
    """Recognise a sign of another language, such as `&` or `%`."""
    if stumble.unexpected not in _HINT_FOR_SIGN:
        return None
    return stumble.error_here(f"unexpected `{stumble.unexpected}`", _HINT_FOR_SIGN[stumble.unexpected])


def _keyword_as_state(stumble: Stumble) -> Diagnostic | None:
    """Recognise `up -> down rate 1`."""
    word = stumble.first_word
    follows_first_word = not stumble.before[len(word) :].strip()
    if stumble.unexpected in ("->", "→") and stumble.starts_with_keyword and follows_first_word:
        message = f"`{word}` is a keyword, so it cannot name a state"
        return stumble.error_at_first_word(message, f"write `{word.title()}`")
    return None


def _misused_equals_sign(stumble: Stumble) -> Diagnostic | None:
    """Recognise `down when x = 2` and `clock repair = gamma(2, 1)`."""
    if stumble.unexpected != "=":
        return None
    if "EQUAL" in stumble.expected and stumble.first_word not in list(DefinitionKind):
        return stumble.error_here("`=` cannot compare two values", "write `==`")
    if "TILDE" in stumble.expected:
        return stumble.error_here("a clock gets its law with `~`", stumble.form_hint)
    return None


def _unknown_status(stumble: Stumble) -> Diagnostic | None:
    """Recognise `state S2 failed`."""
    word = stumble.unexpected
    if not stumble.wants_status or not word.isidentifier():
        return None
    guess = suggestion(word, STATUSES)
    for status, other_words in _OTHER_WORDS_FOR.items():
        if word.lower() in other_words:
            guess = f"did you mean `{status}`?"
    hint = f"{guess} A state is `up`, `degraded`, `paused` or `down`"
    return stumble.error_here(f"`{word}` is not a status", hint.lstrip())


def _choice_without_brackets(stumble: Stumble) -> Diagnostic | None:
    """Recognise `2 * if c then a else b`."""
    if stumble.last_word != "if":
        return None
    return stumble.error_here("a choice inside a formula needs brackets", "write `(if c then a else b)`")


def _missing_operator(stumble: Stumble) -> Diagnostic | None:
    """Recognise `2 lambda`, `2(a + b)` and `10 000`."""
    left = stumble.last_word
    right = stumble.unexpected
    starts_operand = right[0].isalnum() or right[0] in "(_"
    if "TIMES" not in stumble.expected or not left or not starts_operand:
        return None
    is_spaced = stumble.before.endswith(" ")
    if is_spaced and stumble.keyword_hint and "(" not in stumble.before:
        return None  # A misspelt keyword is likelier.

    if left[-1].isdigit() and right[0].isdigit():
        hint = "write a number without spaces, or put an operator between"
        return stumble.error_here(f"unexpected number `{right}`", hint)
    hint = f"write `{left} * {right}`"
    if is_spaced:
        hint += "; units and remarks go after `#`"
    return stumble.error_here(f"`*` is missing between `{left}` and `{right}`", hint)


def _broken_arrow(stumble: Stumble) -> Diagnostic | None:
    """Recognise `A - > B` and `A to B`."""
    if stumble.unexpected in ("-", ">", "=", "to") and "_ARROW" in stumble.expected:
        return stumble.error_here("the arrow is not complete", "write `->`, without a space")
    return None


def _anything_else(stumble: Stumble) -> Diagnostic:
    """Name what was unexpected, and hint at a keyword that is like it or else at the statement's form."""
    word = stumble.unexpected
    shown = f"`{word}`" if word.isprintable() else f"character U+{ord(word[0]):04X}"
    about_keyword = stumble.keyword_hint + _about_capitals(word, stumble.expected_keywords)
    return stumble.error_here(f"unexpected {shown}", about_keyword or stumble.form_hint or "check the expression")


def _about_capitals(word: str, keywords: set[str]) -> str:
    """Return a sentence to add to a hint, if the word is a keyword written with capitals."""
    if word.lower() in keywords and not word.islower():
        return " Keywords are written in small letters"
    return ""
