"""What is wired to what."""

from graphlib import CycleError, TopologicalSorter

from cosim.report.hierarchy import shortened
from cosim.report.page import Drawing, Shape
from cosim.results.summary import Summary, WireEntry

_BOX_WIDTH, _COLUMN, _LINE, _HEAD, _GAP = 216, 268, 16, 28, 22
_MOST_BOXES = 60
_NOTE = "Each box lists what it is sent, and an arrow ends at that line. A dashed wire is one step late."


def wires_drawing(summary: Summary) -> Drawing | None:
    names = list(dict.fromkeys(name for wire in summary.wires for name in (wire.sender, wire.receiver)))
    shown = names[:_MOST_BOXES]
    wires = [wire for wire in summary.wires if wire.sender in shown and wire.receiver in shown]
    if not wires:
        return None
    sent = {name: [wire for wire in wires if wire.receiver == name] for name in shown}
    bottoms: dict[int, int] = {}
    corners = {}
    for name, column in _columns(sent).items():
        corners[name] = 24 + column * _COLUMN, bottoms.get(column, _GAP)
        bottoms[column] = corners[name][1] + _HEAD + _LINE * len(sent[name]) + _GAP
    lines, boxes = [], []
    for name, (x, y) in corners.items():
        frame = {"x": x, "y": y, "width": _BOX_WIDTH, "height": _HEAD + _LINE * len(sent[name]), "rx": 6}
        boxes.append(Shape("rect", frame | {"fill": "#e2f2e9", "stroke": "#9aa5b1"}, tooltip=name))
        boxes.append(Shape("text", {"x": x + 10, "y": y + 18, "font-weight": 600}, shortened(name, 30)))
        for row, wire in enumerate(sent[name]):
            text, height = f"{wire.parameter} ← {wire.sender}.{wire.attribute}", y + _HEAD + _LINE * row + 5
            label = {"x": x + 10, "y": height + 4, "class": "minor"}
            boxes.append(Shape("text", label, shortened(text, 35), tooltip=text))
            look = {"fill": "none", "stroke": "#52606d"} | ({"stroke-dasharray": "4 3"} if wire.late else {})
            lines.append(Shape("path", {"d": _path(corners[wire.sender], (x, y), height), **look}, tooltip=text))
    width = max(x for x, _ in corners.values()) + _BOX_WIDTH + 24
    more = f" {len(names) - len(shown)} more components are left out." if len(names) > len(shown) else ""
    return Drawing("Wires", width, max(bottoms.values()), lines + boxes, {}, _NOTE + more)


def _columns(sent: dict[str, list[WireEntry]]) -> dict[str, int]:
    """A sender stands to the left, unless its wire is late or comes from the grid's last power flow."""
    before = {name: [wire.sender for wire in wires if not wire.late] for name, wires in sent.items()}
    columns: dict[str, int] = {}
    try:
        for name in TopologicalSorter(before).static_order():
            columns[name] = max((columns[sender] + 1 for sender in before[name]), default=0)
    except CycleError:
        return dict.fromkeys(sent, 0)
    return columns


def _path(sender: tuple[int, int], receiver: tuple[int, int], height: int) -> str:
    """Between neighbours it runs straight across. Any other goes through the gap above the receiver."""
    x, y, end = sender[0] + _BOX_WIDTH, sender[1] + 14, receiver[0]
    if end - sender[0] == _COLUMN:
        return f"M{x},{y} C{x + 35},{y} {end - 35},{height} {end},{height} m-7,-4 l7,4 l-7,4"
    lane = receiver[1] - (14 if end <= x else 7)
    return f"M{x},{y} h14 V{lane} H{end - 16} V{height} H{end} m-7,-4 l7,4 l-7,4"
