"""Reading a scenario's YAML into plain values, remembering the line of every key."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from cosim.errors import InputError
from cosim.files.source_text import check_size, decode_source
from cosim.scenario.problems import Key, Problems

_MOST_BYTES = 10_000_000
_MOST_VALUES = 5_000_000
_CHARACTERS_PER_VALUE = 20
_DEEPEST = 50
_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = ("map", "seq", "str", "int", "float", "bool", "null", "timestamp", "value", "merge")

_QUOTED_PATH = re.compile(r"""(\b(?:file|network|kind)["']?[ ]*:[ ]*")([^"\n]*)""")
_MEANT_ESCAPE = re.compile(r"\\(?:[\\/]|u[0-9a-fA-F]{4}|x[0-9A-F]{2})")
_ODD_SPACE = re.compile(r"""(^ *\t[ \t]*(?=[^\s#])|"[^"\n]*"|'[^'\n]*')|[\t\xa0\u202f]""", re.MULTILINE)
_TAB_INDENT = re.compile(r"^ *\t", re.MULTILINE)


def read_file(path: Path) -> tuple[Any, Problems]:
    """The file's content. A repeated key is noted as a mistake, and its first value is kept."""
    problems = Problems(str(path))
    notes: list[str] = []
    try:
        check_size(path.stat().st_size, _MOST_BYTES, "a scenario; long series belong in data files")
        text = decode_source(path.read_bytes(), notes)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    for note in notes:
        problems.warn((), note)
    return read_text(text, problems), problems


def read_text(text: str, problems: Problems) -> Any:
    yaml, text = YAML(typ="safe", pure=True), _as_meant(text)
    try:
        root = yaml.compose(text)
    except RecursionError:
        raise InputError(f"{problems.origin}: the scenario is nested deeper than {_DEEPEST} levels") from None
    except (YAMLError, AssertionError) as error:  # ruamel asserts on an unknown %YAML version
        raise InputError(f"{problems.origin}:{_syntax_fault(error, text)}") from error
    if root is None:
        return None
    reader = _YamlReader(yaml, problems)
    reader.measure(root)
    return reader.value(root, ())


def _as_meant(text: str) -> str:
    """Mend what people type and YAML would refuse or misread. Every line keeps its number."""

    def keep_backslashes(path: re.Match[str]) -> str:
        is_windows_path = "\\" in _MEANT_ESCAPE.sub("", path[2])
        return path[1] + path[2].replace("\\", "\\\\") if is_windows_path else path[0]

    # A tab that indents stays, to be refused: nobody knows how wide it is.
    return _QUOTED_PATH.sub(keep_backslashes, _ODD_SPACE.sub(lambda found: found[1] or " ", text))


def _syntax_fault(error: Exception, text: str) -> str:
    """The line, a colon and the cause."""
    if isinstance(error, MarkedYAMLError):
        position = (error.problem_mark or error.context_mark).index
        cause = ", ".join(filter(None, [error.context, error.problem]))
    else:
        position, cause = getattr(error, "position", 0), str(error).splitlines()[0]
    if tab := _TAB_INDENT.search(text, text.rfind("\n", 0, position) + 1, position + 1):
        position, cause = tab.start(), "this line is indented with a tab; use spaces"
    elif "escape" in cause:
        cause += "; put a text with backslashes in single quotes"
    line = text.count("\n", 0, position) + 1
    return f"{line}: this is not valid YAML: {cause}"


def _has_decimal_commas(node: SequenceNode) -> bool:
    """As in `[1,5, 2,25]`: whole numbers, some with a bare comma between them, and never two such in a row."""
    if not all(isinstance(item, ScalarNode) and item.value.lstrip("-").isdigit() for item in node.value):
        return False
    bare = [after.start_mark.index - before.end_mark.index == 1 for before, after in pairwise(node.value)]
    return any(bare) and not all(bare) and (True, True) not in pairwise(bare)


class _YamlReader:
    def __init__(self, yaml: YAML, problems: Problems) -> None:
        self._yaml, self._problems = yaml, problems
        self._sizes: dict[int, tuple[int, int]] = {}

    def measure(self, node: Node, depth: int = 0) -> tuple[int, int]:
        """The values and levels of a node with its aliases filled in. Each is measured once, and none is built."""
        if isinstance(node, ScalarNode):
            return 1 + len(node.value) // _CHARACTERS_PER_VALUE, 0
        if id(node) not in self._sizes and depth <= _DEEPEST:
            children = node.value if isinstance(node, SequenceNode) else [part for pair in node.value for part in pair]
            sizes = [(1, 0), *(self.measure(child, depth + 1) for child in children)]
            self._sizes[id(node)] = sum(size[0] for size in sizes), 1 + max(size[1] for size in sizes)
        values, levels = self._sizes.get(id(node), (0, 0))
        if depth + levels > _DEEPEST:
            raise InputError(f"{self._place(node)}: the scenario is nested deeper than {_DEEPEST} levels")
        if values > _MOST_VALUES:
            limit = f"more than {_MOST_VALUES:,} values"
            raise InputError(f"{self._place(node)}: with its aliases filled in, the scenario has {limit}")
        return values, levels

    def value(self, node: Node, key: Key) -> Any:
        tag = str(node.tag).removeprefix(_TAG)
        if tag not in _PLAIN_TAGS:
            raise InputError(f"{self._place(node)}: a scenario is plain data, and takes no tag such as {tag}")
        if isinstance(node, MappingNode):
            return self._mapping(node, key)
        if isinstance(node, SequenceNode):
            if _has_decimal_commas(node):
                self._problems.warn(key, "has commas that look like decimal marks, and they part values; write 1.5")
            # An item without a place of its own gets its list's, which keeps long series small.
            for index, item in enumerate(node.value):
                if (place := self._place(item)) != self._problems.places.get(key):
                    self._problems.places[(*key, index)] = place
            return [self.value(item, (*key, index)) for index, item in enumerate(node.value)]
        # Times stay text: the scenario's zone gives them their meaning.
        if tag in ("int", "float", "bool", "null"):
            try:
                return self._yaml.constructor.construct_object(node)
            except (ValueError, KeyError, IndexError):
                pass
        return node.value

    def _mapping(self, node: MappingNode, key: Key) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in sorted(node.value, key=lambda pair: pair[0].tag != _TAG + "merge"):
            if name_node.tag == _TAG + "merge":
                for base in value_node.value if isinstance(value_node, SequenceNode) else [value_node]:
                    if not isinstance(base, MappingNode):
                        raise InputError(f"{self._place(name_node)}: `<<` can only merge keys and values")
                    merged = self.value(base, key) | merged
            elif not isinstance(name_node, ScalarNode):
                raise InputError(f"{self._place(name_node)}: a key must be a plain name")
            elif name_node.value in own:
                inner = (*key, name_node.value)
                first, self._problems.places[inner] = self._problems.places[inner], self._place(name_node)
                self._problems.add(inner, f"is repeated; it first stands at {first}")
                self._problems.places[inner] = first
            else:
                inner = (*key, name_node.value)
                self._problems.places[inner] = self._place(name_node)
                own[name_node.value] = self.value(value_node, inner)
        return merged | own

    def _place(self, node: Node) -> str:
        return f"{self._problems.origin}:{node.start_mark.line + 1}"
