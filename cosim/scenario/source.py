"""Reading a scenario's YAML into plain values, remembering the line of every key."""

from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from cosim.errors import InputError
from cosim.scenario.problems import Key, Problems

_MOST_VALUES = 5_000_000
_DEEPEST = 50
_TAG = "tag:yaml.org,2002:"


def read_file(path: Path) -> tuple[Any, Problems]:
    """The file's content. A repeated key is noted as a mistake, and its first value is kept."""
    problems = Problems(str(path))
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    return read_text(content, problems), problems


def read_text(content: str | bytes, problems: Problems) -> Any:
    yaml = YAML(typ="safe", pure=True)
    try:
        root = yaml.compose(content)
    except MarkedYAMLError as error:
        cause = ", ".join(filter(None, [error.context, error.problem]))
        mark = error.problem_mark or error.context_mark
        raise InputError(f"{problems.origin}:{mark.line + 1}: this is not valid YAML: {cause}") from error
    except (YAMLError, RecursionError) as error:
        raise InputError(f"{problems.origin}: this is not valid YAML: {str(error).splitlines()[0]}") from error
    return None if root is None else _Reader(yaml, problems).value(root, ())


class _Reader:
    def __init__(self, yaml: YAML, problems: Problems) -> None:
        self._yaml, self._problems, self._count = yaml, problems, 0

    def value(self, node: Node, key: Key, depth: int = 0) -> Any:
        self._count += 1
        if self._count > _MOST_VALUES or depth > _DEEPEST:
            limit = f"{_MOST_VALUES:,} values or {_DEEPEST} levels"
            raise InputError(f"{self._place(node)}: with its aliases filled in, the scenario exceeds {limit}")
        if isinstance(node, MappingNode):
            return self._mapping(node, key, depth)
        if isinstance(node, SequenceNode):
            for index, item in enumerate(node.value):
                self._problems.places[(*key, index)] = self._place(item)
            return [self.value(item, (*key, index), depth + 1) for index, item in enumerate(node.value)]
        # Times stay text: the scenario's zone gives them their meaning.
        if str(node.tag).removeprefix(_TAG) in ("int", "float", "bool", "null"):
            try:
                return self._yaml.constructor.construct_object(node)
            except (ValueError, KeyError, IndexError):
                pass
        return node.value

    def _mapping(self, node: MappingNode, key: Key, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value_node in sorted(node.value, key=lambda pair: pair[0].tag != _TAG + "merge"):
            if name_node.tag == _TAG + "merge":
                for base in value_node.value if isinstance(value_node, SequenceNode) else [value_node]:
                    if not isinstance(base, MappingNode):
                        raise InputError(f"{self._place(name_node)}: `<<` can only merge keys and values")
                    merged = self.value(base, key, depth + 1) | merged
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
                own[name_node.value] = self.value(value_node, inner, depth + 1)
        return merged | own

    def _place(self, node: Node) -> str:
        return f"{self._problems.origin}:{node.start_mark.line + 1}"
