"""LaTeX as MathML, for browsers and as the way to Word's equations."""

import re
from html import escape

from latex2mathml.converter import convert

from regenpoint.dsl.diagnostics import printable
from regenpoint.render.escaping import unescaped


def mathml(text: str) -> str:
    # The converter copies the inside of \text{…} as it is, so names go round it and are escaped here.
    words: list[str] = []

    def set_aside(found: re.Match[str]) -> str:
        words.append(escape(printable(unescaped(found[1]))))
        return rf"\text{{@{len(words) - 1}@}}"

    text = re.sub(r"\\text\{((?:\\.|[^{}\\]|\{(?:\\.|[^{}\\])*\})*)\}", set_aside, text)
    markup = convert(r"\displaystyle " + re.sub(r"\\big[lr]?(?=[(/)])", "", text))
    return re.sub(r"@(\d+)@", lambda found: words[int(found[1])], markup)
