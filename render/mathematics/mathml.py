"""LaTeX as MathML, for browsers and as the way to Word's equations."""

import re
from functools import lru_cache
from html import escape

from latex2mathml.converter import convert

from regenpoint.dsl.console import printable
from regenpoint.render.escaping import unescaped

_DEEPEST_BRACES = 4  # Within the encoding of one character.


def _text_command() -> re.Pattern[str]:
    r"""Return the pattern of a \text{…}, whose inside may hold commands and further braces."""
    inside = r"(?:\\.|[^{}\\])*"
    for _ in range(_DEEPEST_BRACES):
        inside = rf"(?:\\.|[^{{}}\\]|\{{{inside}\}})*"
    return re.compile(rf"\\text\{{({inside})\}}")


_WORDS = _text_command()
_PLACEHOLDER = re.compile(r"@(\d+)@")
_SIZE_OF_BRACKET = re.compile(r"\\big[lr]?(?=[(/)])")


@lru_cache(maxsize=1024)  # Running text names the same few symbols again and again.
def mathml(latex: str) -> str:
    r"""Return the LaTeX of a formula as one `math` element, in display style.

    The converter copies the inside of \text{…} as it is. So users' words go round it, and are escaped here.
    """
    words: list[str] = []

    def set_aside(text_command: re.Match[str]) -> str:
        """Keep the words of a command, and return it with a numbered placeholder in their place."""
        words.append(escape(printable(unescaped(text_command[1]))))
        return rf"\text{{@{len(words) - 1}@}}"

    formula = _WORDS.sub(set_aside, latex)
    formula = _SIZE_OF_BRACKET.sub("", formula)
    markup = convert(r"\displaystyle " + formula)
    return _PLACEHOLDER.sub(lambda placeholder: words[int(placeholder[1])], markup)
