"""Taking the state out of a runner or a recorder, and putting it into one that was built anew."""

import io
import pickle
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import InputError, explain
from cosim.loading.packing import Packer
from cosim.parameters import Parameters
from cosim.saving.inventory import Form, Item, change_of, content_of, form_of, is_number_or_text, items_in, put
from cosim.saving.plain import from_plain, to_plain
from cosim.scenario.scenario import AgentEntry, Device, Scenario
from cosim.series.series import Series

_NOTHING = ()
_LOCKS = (type(threading.Lock()), type(threading.RLock()))


class Saved(NamedTuple):
    """The state of one object."""

    plain: dict[str, Any]
    """By the path of each part that has changed since it was built: its attributes or its content, as JSON data."""
    pickled: bytes = b""
    """The values that have no plain form."""
    lost: Sequence[tuple[str, str]] = ()
    """The component and the name of each attribute that could not be saved."""
    layout: Sequence[str] = ()
    """The paths of the objects that held it, for a fork to compare. A checkpoint does not store them."""


class FixedObjects:
    """The objects that every run of a scenario has, by name. A state refers to them, and does not hold them."""

    def __init__(self, scenario: Scenario, **others: object) -> None:
        self._scenario, grid = scenario, scenario.grid
        of_grid = {**vars(grid), **(grid.__pydantic_private__ or {})}
        named = {"scenario": scenario, **vars(scenario), **others} | {f"grid.{k}": v for k, v in of_grid.items()}
        self._general = {
            key: each for key, each in named.items() if form_of(type(each)) is not Form.VALUE and each is not _NOTHING
        }
        self._names = {id(each): key for key, each in self._general.items()}
        self.ids = {*self._names}
        for fleet in scenario.fleets:
            self.ids.update(map(id, fleet), (id(device.model) for device in fleet))
        self.ids.update(id(each) for seat in scenario.agents.values() for each in (seat, seat.agent))

    def name_of(self, thing: object) -> str | None:
        if id(thing) not in self._names and isinstance(thing, Device | AgentEntry | Parameters | Series):
            return self._component_names.get(id(thing))
        return self._names.get(id(thing))

    def find(self, name: str) -> Any:
        if name.startswith("grid.") and name not in self._general:
            return getattr(self._scenario.grid, name.removeprefix("grid."), None)
        if name in self._general:
            return self._general[name]
        return self._of_components[name] if name in self._of_components else getattr(self._scenario, name, None)

    @cached_property
    def _of_components(self) -> dict[str, Any]:
        scenario, named = self._scenario, dict[str, Any]()
        owners: dict[str, Parameters] = {"market": scenario.market, "grid": scenario.grid}
        for name, device in scenario.devices.items():
            named[f"device {name}"], owners[f"model {name}"] = device, device.model
        for name, seat in scenario.agents.items():
            named[f"entry {name}"], owners[f"agent {name}"] = seat, seat.agent
        for name, owner in owners.items():
            named |= {f"{name}.{key}": each for key, each in vars(owner).items() if isinstance(each, Series)}
        return named | owners

    @cached_property
    def _component_names(self) -> dict[int, str]:
        return {id(each): name for name, each in self._of_components.items()}


class Saver:
    """Made as soon as `root` is built, since its state is all that changes from then on.

    Args:
        components: The names of the devices or agents in it, for messages.
        is_plain: Write all that has a plain form as JSON data. Else only numbers and text are.
    """

    def __init__(
        self, root: object, given: FixedObjects, components: Sequence[str] = (), is_plain: bool = True
    ) -> None:
        self._given, self._components, self._is_plain = given, components, is_plain
        self._items = {item.path: item for item in items_in(root, given.ids)}
        self._paths = {id(i.thing): path for path, i in self._items.items() if not _is_by_value(i)}
        self._opaque = {path: self._fingerprint(i.thing) for path, i in self._items.items() if i.form is Form.OPAQUE}

    @cached_property
    def _layout(self) -> list[str]:
        objects = (item for item in self._items.values() if item.form is Form.OBJECT and not item.is_users)
        return [item.path for item in objects if not isinstance(item.thing, Parameters)]

    def save(self) -> Saved:
        """Raises `InputError` for a state that cannot be saved, and that a run cannot go on without."""
        lost, altered, shared = [], set(), dict(self._paths)
        for path, before in self._opaque.items():
            thing = self._items[path].thing
            if before is None and self._is_missed(path, thing):
                lost.append(self._place(path))
            if before is not None and self._fingerprint(thing) != before:
                altered.add(id(thing))
            else:
                shared[id(thing)] = path

        def is_same(now: Any, before: Any) -> bool:
            if now is before:
                is_wrapped = altered and form_of(type(now)) is Form.WRAPPER
                return (
                    all(is_same(e, e) for e in content_of(now, Form.WRAPPER)) if is_wrapped else id(now) not in altered
                )
            return type(now) is type(before) and is_number_or_text(now) and bool(now == before)

        changes = dict(self._changes(is_same))
        shared |= {id(self._items[path].thing): path for path in changes}
        try:
            return self._written(changes, shared, lost)
        except Exception:
            lost += self._drop_unpicklable(changes, shared)
        return self._written(changes, shared, lost)

    def load(self, saved: Saved, left_out: Collection[str] | None = None, may_differ: bool = True) -> None:
        """Set the state.

        Args:
            left_out: In a fork whose scenario has changed: the paths whose state is passed over.
            may_differ: The fork may have added or removed objects that hold state. Else that is an `InputError`.
        """
        if left_out is not None and not may_differ and set(saved.layout) != set(self._layout):
            what = self._components[0] if self._components else "the market"
            raise InputError(
                f"a fork cannot add or remove a charge, a duty, a tank or a curve, as this does for {what}"
            )

        def referred(name: str) -> Any:
            if name.startswith("@"):
                return self._given.find(name[1:])
            return None if left_out is not None and name not in self._items else self._items[name].thing

        unpickler = pickle.Unpickler(io.BytesIO(saved.pickled))
        unpickler.persistent_load = referred  # type: ignore[method-assign]
        objects = unpickler.load() if saved.pickled else []
        passed_over = tuple(f"{path}/" for path in left_out or ())
        contents = {
            path: from_plain(data, referred, lambda data: objects[data["number"]])
            for path, data in saved.plain.items()
            if left_out is None or (path in self._items and not f"{path}/".startswith(passed_over))
        }
        for path, content in contents.items():
            put(self._items[path].thing, content)

    def _changes(self, is_same: Callable[[Any, Any], bool]) -> Iterator[tuple[str, Any]]:
        for path, item in self._items.items():
            try:
                if (change := change_of(item, is_same)) is not None:
                    yield path, change
            except InputError as error:
                raise InputError(f"{self._place(path)[0]} cannot be saved: {error}") from None

    def _written(self, changes: Mapping[str, Any], shared: Mapping[int, str], lost: list[tuple[str, str]]) -> Saved:
        objects: list[Any] = []

        def pickled(value: Any) -> dict[str, Any]:
            objects.append(value)
            return {"$": "pickled", "number": len(objects) - 1}

        def written(value: Any, item: Item) -> Any:
            """Two attributes of a user's or an agent's may be one object, and in one pickle they stay so."""
            if is_number_or_text(value) or (self._is_plain and not item.is_users):
                return to_plain(value, lambda thing: self._reference(thing, shared), pickled)
            return pickled(value)

        plain = {}
        for path, change in changes.items():
            item = self._items[path]
            is_object = item.form is Form.OBJECT
            plain[path] = (
                {key: written(each, item) for key, each in change.items()} if is_object else written(change, item)
            )
        return Saved(plain, self._pickle(objects, shared) if objects else b"", lost, self._layout)

    def _drop_unpicklable(self, changes: dict[str, Any], shared: Mapping[int, str]) -> Iterator[tuple[str, str]]:
        for path, change in list(changes.items()):
            item = self._items[path]
            for key, value in list(change.items()) if item.form is Form.OBJECT else [("", change)]:
                try:
                    self._pickle(value, shared)
                except Exception as error:
                    place = f"{path}/{key}" if key else path
                    if item.is_users and form_of(type(value)) is not Form.OPAQUE:
                        raise self._refusal(place, explain(error)) from error
                    if self._is_missed(place, value):
                        yield self._place(place)
                    change.pop(key) if key else changes.pop(path)

    def _is_missed(self, path: str, thing: Any) -> bool:
        """Of what cannot be pickled, a lock or a file that is written holds no state, and an iterator has too much."""
        if isinstance(thing, io.IOBase) and (thing.closed or not thing.readable()):
            return False
        if hasattr(thing, "__next__"):
            raise self._refusal(path, f"a {type(thing).__name__} cannot be pickled")
        return not isinstance(thing, _LOCKS)

    def _refusal(self, path: str, cause: str) -> InputError:
        component, attribute = self._place(path)
        return InputError(f"{component} cannot be saved, because of its {attribute}: {cause}")

    def _place(self, path: str) -> tuple[str, str]:
        """The component, and its attribute."""
        steps, names = path.split("/"), self._components or ["the run"]
        if steps[:2] == ["_fleet", "members"] and len(steps) > 2:
            return names[int(steps[2])] if steps[2].isdigit() else names[0], ".".join(steps[3:])
        if steps[2:3] == ["agent"] and steps[1] in names:
            return steps[1], ".".join(steps[3:])
        return names[0], ".".join(steps)

    def _reference(self, thing: object, shared: Mapping[int, str]) -> str | None:
        if id(thing) in shared:
            return shared[id(thing)]
        return (name := self._given.name_of(thing)) and f"@{name}"

    def _pickle(self, value: object, shared: Mapping[int, str]) -> bytes:
        with io.BytesIO() as buffer:
            _Referring(buffer, lambda thing: self._reference(thing, shared)).dump(value)
            return buffer.getvalue()

    def _fingerprint(self, thing: object) -> int | None:
        try:
            return hash(self._pickle(thing, self._paths))
        except Exception:
            return None


def _is_by_value(item: Item) -> bool:
    """While it is unchanged, a state holds a copy of it. A user's array may yet be written to under a second name."""
    return item.form in (Form.WRAPPER, Form.OPAQUE) or (item.form is Form.ARRAY and not item.is_users)


def _is_writable_numbers(value: Any) -> bool:
    return type(value) is np.ndarray and value.flags.writeable and value.size > 0 and value.dtype.kind in "biufc"


class _Referring(Packer):
    def __init__(self, file: io.BytesIO, reference: Callable[[object], str | None]) -> None:
        super().__init__(file)
        self._reference = reference

    def persistent_id(self, thing: object) -> str | None:
        return self._reference(thing)

    def reducer_override(self, value: Any) -> Any:
        """A view of an array stays one. A plain pickle would give it memory of its own."""
        if _is_writable_numbers(value) and _is_writable_numbers(base := value.base) and base.flags.forc:
            return np.ndarray, (value.shape, value.dtype, base, value.ctypes.data - base.ctypes.data, value.strides)
        return super().reducer_override(value)
