"""Making a class from another author behave as its author expects, or refusing it before the run."""

from pathlib import Path
from typing import get_args

from pydantic import AfterValidator, BaseModel, ValidationInfo

from cosim.model import Model, Role
from cosim.parameters import Context, Parameters
from cosim.series.series import Series


def adopt(kind: type[Parameters]) -> None:
    """Raises `ValueError` for a class that would run wrongly."""
    if kind.__init__ is not BaseModel.__init__:
        # Pydantic would validate through it, without the scenario's clock and folder.
        raise ValueError(
            f"{kind.__name__} has an __init__. Declare its parameters as annotated attributes, such as "
            "`limit_kw: float`, and set up its state in prepare()"
        )
    if issubclass(kind, Model):
        _check_declarations(kind)
    kind.model_rebuild(raise_errors=False)
    if _read_as_in_a_scenario(kind):
        kind.model_rebuild(force=True, raise_errors=False)


def _check_declarations(kind: type[Model]) -> None:
    if not isinstance(kind.role, property) and kind.role not in get_args(Role):
        raise ValueError(f"{kind.__name__}.role is {kind.role!r}; it must be one of {', '.join(get_args(Role))}")
    for name in ("commands", "certain", "recorded_states"):
        if isinstance(text := getattr(kind, name), str):
            raise ValueError(f"{kind.__name__}.{name} is a text; write ({text!r},), with the comma")


def _read_as_in_a_scenario(kind: type[Parameters]) -> bool:
    """Let `Series = 5` and `Duration = "1h"` be defaults, and paths be relative to the scenario. True on a change."""
    changed = False
    for field in kind.model_fields.values():
        types = (field.annotation, *get_args(field.annotation))
        is_written = isinstance(field.default, str) or (Series in types and isinstance(field.default, _SERIES_FORMS))
        if field.annotation in (Path, Path | None) and _BESIDE_SCENARIO not in field.metadata:
            field.metadata, field.validate_default, changed = [*field.metadata, _BESIDE_SCENARIO], True, True
        elif is_written and not field.validate_default:
            field.validate_default = changed = True
    return changed


def _beside_scenario(path: Path | None, info: ValidationInfo) -> Path | None:
    if path is None:
        return None
    context = Context.of(info)
    placed = context.folder / path.expanduser()
    return context.file(path) if placed.is_file() else placed


_BESIDE_SCENARIO = AfterValidator(_beside_scenario)
_SERIES_FORMS = (int, float, list, dict)
