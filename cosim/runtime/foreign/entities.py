"""Creating the entities of a foreign simulator, and checking the names that only it knows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from mosaik.async_scenario import Entity

from cosim.coupling import Attached
from cosim.errors import hint, listing


async def create_entities(factory: Any, groups: list[list[str]], of: Mapping[str, Attached]) -> dict[str, Entity]:
    """Entries that take children of the same model with the same `params` share its entity, while those last."""
    entities: dict[str, Entity] = {}
    parents: list[tuple[Attached, list[Entity]]] = []
    for names in groups:
        entry = of[names[0]]
        _check_model(entry, factory.meta["models"])
        model = factory.models[entry.model]
        if entry.entity is None and entry.children is None:
            entities |= zip(names, await model.create(len(names), **entry.params), strict=True)
            continue
        for some in [names] if entry.children else [[name] for name in names]:
            alike = (free for first, free in parents if (first.model, first.params) == (entry.model, entry.params))
            free = next((free for free in alike if len(_fitting(entry, free)) >= len(some)), None)
            if free is None:
                free = list(_with_descendants(await model.create(1, **entry.params)))
                _check_children(entry, some, free)
                parents.append((entry, free))
            for name, entity in zip(some, _fitting(entry, free), strict=False):
                entities[name] = entity
                free.remove(entity)
    return entities


def check_attribute(
    name: str, entity: Entity, attr: str, is_input: bool, meta: Mapping[str, Any], also: Iterable[str] = ()
) -> None:
    """`also` are further names that it may be a slip for."""
    model = entity.model_mock
    if attr in (model.input_attrs if is_input else model.output_attrs):
        return
    advice = hint(attr, [*also, *_attributes(meta["models"][entity.type])])
    for child in _with_descendants(entity.children):
        if attr in _attributes(meta["models"][child.type]):
            advice = f" Its children have it: write `children: {child.type}`, or `entity: {child.eid}` for one."
            break
    raise LookupError(f"{name} is a {entity.type}, which has no attribute {attr!r}.{advice}")


def _check_model(entry: Attached, models: Mapping[str, Any]) -> None:
    public = [name for name, model in models.items() if model.get("public", True)]
    if entry.model in models and entry.model not in public:
        raise LookupError(
            f"its model {entry.model!r} only exists as a child of another. "
            f"Write `children: {entry.model}`, with one of these as `model`: {listing(public)}"
        )
    if entry.model not in public:
        raise LookupError(f"it has no model {entry.model!r}.{hint(entry.model, public)}")
    known = models[entry.model].get("params", ())
    for parameter in entry.params:
        if parameter not in known:
            raise LookupError(f"it has no parameter {parameter!r}.{hint(parameter, known)}")


def _check_children(entry: Attached, names: Sequence[str], family: list[Entity]) -> None:
    found, kind = len(_fitting(entry, family)), entry.children
    if entry.entity and not found:
        raise LookupError(f"it has no entity {entry.entity!r}.{hint(entry.entity, [entity.eid for entity in family])}")
    if not found:
        types = dict.fromkeys(entity.type for entity in family[1:])
        raise LookupError(f"its {entry.model} has no children of the type {kind!r}.{hint(kind, types)}")
    if found < len(names):
        raise LookupError(f"its {entry.model} has {found} children of the type {kind}, for {len(names)} copies")


def _fitting(entry: Attached, entities: list[Entity]) -> list[Entity]:
    return [entity for entity in entities if entity.eid == entry.entity or entity.type == entry.children]


def _with_descendants(entities: Sequence[Entity]) -> Iterator[Entity]:
    for entity in entities:
        yield entity
        yield from _with_descendants(entity.children)


def _attributes(model: Mapping[str, Any]) -> list[str]:
    sections = ("attrs", "trigger", "non-trigger", "persistent", "non-persistent")
    return list(dict.fromkeys(attr for section in sections for attr in model.get(section, ())))
