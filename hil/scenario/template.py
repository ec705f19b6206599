"""A scenario as TOML text: commented, to edit, or resolved, to read."""

import json
import math
import re
import textwrap
from typing import Any, get_args

from pydantic.fields import FieldInfo

from hil.bridges.settings import SimulatorSettings
from hil.scenario.settings import Settings
from plant_sim.files.schema import Section
from plant_sim.model.model import Model

_BARE_KEY = re.compile("[A-Za-z0-9_-]+")
_MAIN_SECTIONS = ("run", "plant", "estimator", "controller")
_LISTS = ("changes", "checks", "faults")
_TYPED_KEYS = ("initial", "setpoints", "parameters")
_EXTERNAL_KEYS = SimulatorSettings.model_fields.keys() - {"source"}


def scenario_template(settings: Settings, model: Model, model_file: str) -> str:
    """The keys that were set, and the other main ones as comments that show their defaults."""
    stated = settings.model_dump(exclude_unset=True, exclude_none=True)
    owners = stated.get("plant", {}), *stated.get("changes", ())
    for values in [each.get(key, {}) for each in owners for key in _TYPED_KEYS]:
        values.update({name: _typed(model, name, value) for name, value in values.items()})
    for name, ends in stated.get("controller", {}).get("limits", {}).items():
        stated["controller"]["limits"][name] = [_typed(model, name, end) for end in ends]
    identities = {"Q": [1] * len(model.states), "R": [1] * len(model.inputs) or None}
    lines = [
        "# Fly it with `hil run` and this file's name. A commented-out key shows a default.",
        '# Numbers are SI and radians. Any may be typed with its unit, as "30 deg" or "14 mm".',
        "format = 1",
        f"model = {toml_value(model_file)}",
    ]
    for section, outer in Settings.model_fields.items():
        schema, values = nested_schema(outer), stated.get(section, {})
        if not schema or section in _LISTS or not (values or section in _MAIN_SECTIONS):
            continue
        lines += ["", f"[{section}]"]
        hidden = _EXTERNAL_KEYS if section == "plant" else ()
        for key, field in sorted(schema.model_fields.items(), key=lambda entry: entry[0] in hidden):
            default = identities.get(key, default_of(field))
            if key in values or (key not in hidden and default is not None):
                lines += [f"# {line}" for line in textwrap.wrap(field.description or "", 96)]
                value = toml_value(values.get(key, default))
                lines.append(f"{'# ' * (key not in values)}{key} = {value}")
    for section in _LISTS:
        for keys in stated.get(section, ()):
            lines += ["", f"[[{section}]]", *(f"{k} = {toml_value(v)}" for k, v in keys.items())]
    return "\n".join(lines) + "\n"


def _typed(model: Model, name: str, value: Any) -> Any:
    shown = model.display(name)
    is_scaled = isinstance(value, float) and 0 < abs(value) < math.inf and shown[::2] != (1, 0)
    return f"{shown(value):.12g} {shown.name}" if is_scaled else value


def scenario_toml(table: dict[str, Any]) -> str:
    """Every setting, resolved."""
    table = dict(table)
    sections = {key: table.pop(key) for key in list(table) if isinstance(table[key], dict)}
    lines = [f"{key} = {toml_value(value)}" for key, value in table.items()]
    for name, keys in sections.items():
        lines += ["", f"[{name}]", *(f"{key} = {toml_value(value)}" for key, value in keys.items())]
    return "\n".join(lines) + "\n"


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = [
            f"{key if _BARE_KEY.fullmatch(key) else toml_value(key)} = {toml_value(inner)}"
            for key, inner in value.items()
            if inner is not None
        ]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def nested_schema(field: FieldInfo) -> type[Section] | None:
    """The schema of a table, or of the entries in a list or a table of tables."""
    for kind in (field.annotation, *get_args(field.annotation)):
        if isinstance(kind, type) and not get_args(kind) and issubclass(kind, Section):
            return kind
    return None


def default_of(field: FieldInfo) -> Any:
    default = None if field.is_required() else field.get_default(call_default_factory=True)
    return None if isinstance(default, Section) else default
