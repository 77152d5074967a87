"""What all settings share: strict sections, TOML reading and messages that name the cure."""

import difflib
import logging
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import ErrorDetails

from v2ihil.core.errors import InputError
from v2ihil.files.text import printable, read_text
from v2ihil.files.units import degrees_hint

MAX_FILE_CHARACTERS = 1 << 20
_log = logging.getLogger(__name__)


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


FilePath = Annotated[Path, AfterValidator(_beside_the_file)]
"""A path in a settings file, which counts from that file's folder."""


class Section(BaseModel):
    """A table of settings: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_meant(cls, value: object, info: ValidationInfo) -> object:
        annotation = cls.model_fields[info.field_name or ""].annotation
        choices = (annotation, *get_args(annotation))
        if isinstance(value, bool) and (int in choices or float in choices):
            raise ValueError("should be a number, not true or false")
        if isinstance(value, str) and value.strip().lower() in choices:
            return value.strip().lower()
        return value


Model = TypeVar("Model", bound=BaseModel)


def _section_of(annotation: Any) -> type[BaseModel] | None:
    if get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_section_of, get_args(annotation))), None)


def _suggest(model: type[BaseModel], place: list[str]) -> str:
    key, table = place[-1], model
    for name in place[:-1]:
        table = _section_of(table.model_fields[name].annotation) or table
    for name, field in model.model_fields.items():
        section = _section_of(field.annotation)
        if section and key in section.model_fields:
            return f"It belongs in [{name}]."
    near = difflib.get_close_matches(key.lower(), table.model_fields, n=1, cutoff=0.5)
    return f"Did you mean {near[0]}?" if near else f"Use one of: {', '.join(table.model_fields)}."


def describe(model: type[BaseModel], error: ErrorDetails) -> str:
    place = [part for part in error["loc"] if isinstance(part, str)]
    where = f"[{'.'.join(place[:-1])}] {place[-1]}" if len(place) > 1 else "".join(place)
    if error["type"] == "extra_forbidden":
        return f"{where} is not a setting. {_suggest(model, place)}"
    cause = error["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
    if error["type"] == "missing":
        return f"{where} is missing. Add it."
    if isinstance(error["input"], Mapping | BaseModel):
        cause += "" if cause.endswith("?") else "."
        return f"[{'.'.join(place)}] {cause}" if place else cause
    is_angle = where.endswith("_rad") and isinstance(error["input"], int | float)
    hint = degrees_hint(error["input"], 1) if is_angle and abs(error["input"]) < 1e3 else ""
    return f"{where} = {repr(error['input'])[:80]}: {cause}. {hint}".rstrip()


def _angles(settings: object) -> Iterator[tuple[str, Any]]:
    """Every key in radians that was set, with its value."""
    if isinstance(settings, tuple):
        for each in settings:
            yield from _angles(each)
    elif isinstance(settings, BaseModel):
        for key in settings.model_fields_set:
            value = getattr(settings, key)
            yield from [(key, value)] if key.endswith("_rad") and value else _angles(value)


def validate(model: type[Model], data: Mapping[str, Any], source: str, folder: Path) -> Model:
    """Checks settings that came from `source`; relative paths count from `folder`."""
    try:
        settings = model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        causes = " ".join(describe(model, item) for item in error.errors()[:5])
        raise InputError(printable(f"{source}: {causes}")) from None
    if folder.is_absolute():  # a file's own settings, and not every later copy of them
        for key, value in _angles(settings):
            if hint := degrees_hint(value):
                _log.warning("%s: %s is over a full turn. %s", source, key, hint)
    return settings


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MAX_FILE_CHARACTERS))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Write each setting as key = value, with a "
            'decimal point in numbers and "straight quotes" around text.'
        ) from None
