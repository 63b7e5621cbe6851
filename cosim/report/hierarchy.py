"""Who commands whom, and at what step."""

from dataclasses import dataclass, field

from cosim.clock import format_duration
from cosim.errors import listing
from cosim.report.page import Drawing, Shape
from cosim.report.trees import lay_out
from cosim.results.summary import AgentSummary, Summary

_BOX_WIDTH, _BOX_HEIGHT, _COLUMN, _ROW = 184, 42, 226, 52
_MOST_ALIKE = 4
_FILLS = {"agent": "#dbe9f7", "devices": "#e2f2e9", "no agent": "#eceff2"}


@dataclass(eq=False)
class _Box:
    title: str
    detail: str
    fill: str
    names: list[str] = field(default_factory=list)
    children: list["_Box"] = field(default_factory=list)


def hierarchy_drawing(summary: Summary) -> Drawing | None:
    fleets = {
        name: (table.kind, table.step_s)
        for table in summary.tables
        if table.role not in ("agent", "grid", "bus", "branch", "member")
        for name in table.names
    }
    roots = _agent_boxes([agent for agent in summary.agents if agent.parent is None], summary.agents, fleets)
    commanded = {name for agent in summary.agents for name in agent.devices}
    if free := [name for name in fleets if name not in commanded]:
        roots.append(_Box("no agent", "local rules", _FILLS["no agent"], free, _device_boxes(free, fleets)))
    if not roots:
        return None
    boxes = list(roots)
    for box in boxes:
        boxes += box.children
    places = lay_out(roots, {box: box.children for box in boxes})
    corners = {box: (1 + depth * _COLUMN, 6 + row * _ROW) for box, (depth, row) in places.items()}

    shapes = []
    for box, (x, y) in corners.items():
        for child_x, child_y in (corners[child] for child in box.children):
            path = (
                f"M{x + _BOX_WIDTH},{y + _BOX_HEIGHT / 2} h20 V{child_y + _BOX_HEIGHT / 2} H{child_x} m-7,-4 l7,4 l-7,4"
            )
            shapes.append(Shape("path", {"d": path, "fill": "none", "stroke": "#7b8794"}))
        frame = {"x": x, "y": y, "width": _BOX_WIDTH, "height": _BOX_HEIGHT, "rx": 6, "stroke": "#9aa5b1"}
        shapes.append(Shape("rect", frame | {"fill": box.fill}, tooltip=listing(box.names, 40)))
        shapes.append(Shape("text", {"x": x + 10, "y": y + 17, "font-weight": 600}, shortened(box.title, 24)))
        shapes.append(Shape("text", {"x": x + 10, "y": y + 33, "class": "minor"}, box.detail))
    width, height = (max(corner[axis] for corner in corners.values()) for axis in (0, 1))
    step = next((format_duration(table.step_s) for table in summary.tables if table.role == "grid"), "")
    note = f"Each box gives its own time step. The grid is solved every {step}."
    return Drawing("Who commands whom", width + _BOX_WIDTH + 2, height + _BOX_HEIGHT + 4, shapes, _FILLS, note)


def _agent_boxes(
    agents: list[AgentSummary], everyone: list[AgentSummary], fleets: dict[str, tuple[str, int]]
) -> list[_Box]:
    """Many agents of one kind and step share a box."""
    alike: dict[tuple[str, int], list[AgentSummary]] = {}
    for agent in agents:
        alike.setdefault((agent.kind, agent.step_s), []).append(agent)
    boxes = []
    for (kind, step), members in alike.items():
        for team in [members] if len(members) > _MOST_ALIKE else [[member] for member in members]:
            names = [agent.name for agent in team]
            below = _agent_boxes([agent for agent in everyone if agent.parent in names], everyone, fleets)
            devices = _device_boxes([name for agent in team for name in agent.devices], fleets)
            boxes.append(_Box(_title(names, "agents"), _detail(kind, step), _FILLS["agent"], names, below + devices))
    return boxes


def _device_boxes(names: list[str], fleets: dict[str, tuple[str, int]]) -> list[_Box]:
    alike: dict[tuple[str, int], list[str]] = {}
    for name in names:
        if name in fleets:  # a run that failed at once has no tables
            alike.setdefault(fleets[name], []).append(name)
    return [_Box(_title(own, "devices"), _detail(*fleet), _FILLS["devices"], own) for fleet, own in alike.items()]


def _title(names: list[str], plural: str) -> str:
    return ", ".join(names) if len(names) == 1 or len(", ".join(names[:9])) <= 24 else f"{len(names):,} {plural}"


def _detail(kind: str, step: int) -> str:
    return f"{shortened(kind.rpartition(':')[2], 21)} · {format_duration(step)}"


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
