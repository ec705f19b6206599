"""The reference of settings, generated from the schema that validates them."""

from collections.abc import Iterator
from typing import Literal, get_args, get_origin

from hil.scenario.settings import Settings
from hil.scenario.template import default_of, nested_schema, toml_value
from plant_sim.files.schema import OneOf, Section

_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def settings_reference() -> str:
    """The text of docs/settings.md."""
    lines = [
        "# Scenario settings",
        "",
        "Generated from the schema by `make docs`. Only `model` is required. Numbers are SI and",
        'radians, or have a [unit](models.md#units), as `"30 deg"` or `"14 mm"`. Any key can be',
        "overridden with `--set section.key=value`.",
    ]
    return "\n".join([*lines, *_reference_tables("", Settings)]) + "\n"


def _reference_tables(path: str, schema: type[Section], heading: str = "") -> Iterator[str]:
    yield f"\n## {heading or 'Top level'}\n\n| key | default | meaning |\n| --- | --- | --- |"
    inner = []
    for key, field in schema.model_fields.items():
        if nested := nested_schema(field):
            origin, name = get_origin(field.annotation), f"{path}{key}"
            title = f"`[[{name}]]`" if origin is list else f"`[{name}{'.NAME' * (origin is dict)}]`"
            inner.append(_reference_tables(f"{name}.", nested, title))
            if origin is not dict:
                continue
        limits = [
            f"{word} {bound:,.10g}"
            for rule in field.metadata
            for name, word in _BOUNDS.items()
            if (bound := getattr(rule, name, None)) is not None
        ]
        notes = [", ".join(limits).capitalize() + "."] if limits else []
        tables = [
            rule.func for rule in field.metadata if isinstance(getattr(rule, "func", 0), OneOf)
        ]
        is_literal = get_origin(field.annotation) is Literal
        if choices := tables[0].choices if tables else get_args(field.annotation) * is_literal:
            notes.append(f"One of {', '.join(f'`{choice}`' for choice in choices)}.")
        default = default_of(field)
        shown = "" if default in (None, {}, []) else f"`{toml_value(default)}`"
        shown = "required" if field.is_required() else shown
        yield f"| `{key}` | {shown} | {' '.join([field.description or '', *notes])} |"
    for table in inner:
        yield from table


if __name__ == "__main__":
    print(settings_reference(), end="")
