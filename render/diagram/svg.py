"""The text of a diagram in SVG. Each line is one `text` element, in the group of its state or arrow.

Scripts are moved by plain offsets, since viewers ignore or overdo `baseline-shift`. Each run follows on from the one
before, so a viewer with a wider font makes the line longer, and prints nothing on top of anything.
"""

import html
import re

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.dot_source import BAR_WIDTH
from regenpoint.render.diagram.picture import Picture
from regenpoint.render.diagram.typesetting import FONT, SetLine

_GROUP = re.compile(r'<g id="(?P<name>\w+)" class="(?:node|edge)[^"]*">.*?(?=</g>)', re.DOTALL)


def with_text(svg: str, picture: Picture) -> str:
    """Return what Graphviz drew of a picture without text, with the text added."""
    captions = picture.captions
    lower_left = picture.corners[[0, 1], [0, 1]]

    def completed(group: re.Match[str]) -> str:
        """Return the content of a group, and then its text."""
        caption = captions.get(group["name"])
        if caption is None:
            return group[0]
        return group[0] + "".join(_line(line, caption.centre - lower_left) for line in caption.block.lines)

    return _GROUP.sub(completed, svg)


def _line(line: SetLine, centre: Array) -> str:
    """Return the elements for a line of a block with this centre."""
    left = centre[0] - line.width / 2
    baseline = centre[1] + line.baseline
    font = f'font-family="{FONT}" font-size="{line.line.size:g}"'
    elements = [f'<text xml:space="preserve" x="{left:.2f}" y="{baseline:.2f}" {font}>{_spans(line)}</text>\n']
    for bar in line.bars:
        y = baseline + bar.y
        ends = f'x1="{left + bar.left:.2f}" y1="{y:.2f}" x2="{left + bar.right:.2f}" y2="{y:.2f}"'
        elements.append(f'<line stroke="black" stroke-width="{BAR_WIDTH}" {ends}/>\n')
    return "".join(elements)


def _spans(line: SetLine) -> str:
    """Return the runs of a line, each with what sets it apart from the line and from the end of the run before."""
    spans = []
    x = 0.0
    y = 0.0
    for run in line.runs:
        attributes = ""
        if run.glyphs.is_italic:
            attributes += ' font-style="italic"'
        if run.size != line.line.size:
            attributes += f' font-size="{run.size:.2f}"'
        for name, offset in (("dx", run.x - x), ("dy", run.y - y)):
            if round(offset, 2):
                attributes += f' {name}="{offset:.2f}"'
        text = html.escape(run.glyphs.text)
        spans.append(f"<tspan{attributes}>{text}</tspan>" if attributes else text)
        x = run.x + run.width
        y = run.y
    return "".join(spans)
