"""A Pygments lexer for .rel files, registered as `rel`."""

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from regenpoint.compiler.names.vocabulary import BUILTINS, PLAIN_MEASURES
from regenpoint.dsl.parser import keywords
from regenpoint.dsl.syntax import STATUSES
from regenpoint.stdlib.laws import LAWS

_FUNCTIONS = [*LAWS, *BUILTINS, "sum", "all", "any"]


class RelLexer(RegexLexer):
    """Colours a model word by word. A law or a function counts as one only before a bracket, as its name is free."""

    name = "regenpoint"
    aliases = ("rel",)
    filenames = ("*.rel",)
    tokens = {  # noqa: RUF012 (Pygments asks for a dictionary here, and does not change it.)
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"(\\.|[^"\\\n])*"|[“„][^“”\n]*[“”]', String),
            (words(STATUSES, suffix=r"\b"), Keyword.Constant),
            (words(keywords(), suffix=r"\b"), Keyword),
            (words(_FUNCTIONS, suffix=r"(?=\()"), Name.Builtin),
            (words(PLAIN_MEASURES, suffix=r"\b"), Name.Builtin),
            (r"(\d+(\.(?!\.)\d*)?|\.\d+)([eE][+-]?\d+)?", Number),  # The dots of 1..3 are not part of the 1.
            (r"\w+", Name),
            (r"[()\[\],:]", Punctuation),
            (r"->|\.\.|\S", Operator),
        ]
    }
