"""Prints the public surface, a line for each promise: python -m tools.public_api

tests/fixtures/public-api.txt holds the lines that releases have promised.
"""

import dataclasses
import enum
import inspect
import re
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import typer

import v2ihil
from v2ihil.cli import application
from v2ihil.config.units import UnitSettings

HEADERS = Path(__file__).resolve().parent.parent / "csrc" / "include"


def _parameters(name: str, function: Any) -> Iterator[str]:
    if text := getattr(function, "__text_signature__", None):  # Cython's defaults may be names
        stub = types.FunctionType((lambda: None).__code__, {})
        stub.__dict__["__text_signature__"] = re.sub(r"=[A-Z]\w+", "=0", text)
        function = stub
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for place, each in enumerate(each for each in parameters if each.name != "self"):
        position = "keyword" if each.kind == each.KEYWORD_ONLY else place
        yield f"{name} takes {each.name} ({position}{', required' * (each.default is each.empty)})"


def _members(name: str, kind: type) -> Iterator[str]:
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    yield from (f"{name}.{field.name}" for field in fields)
    for base in kind.__mro__:
        for member, value in vars(base).items() if base.__module__.startswith("v2ihil") else ():
            if not member.startswith(("_", "model_")):
                yield f"{name}.{member}"
                yield from _parameters(f"{name}.{member}", getattr(kind, member, value))


def python_names() -> Iterator[str]:
    for name in dir(v2ihil):
        value = getattr(v2ihil, name)
        yield f"{name} = {value}" if isinstance(value, int) else name
        if isinstance(value, np.dtype):
            for field, (kind, offset, *_) in (value.fields or {}).items():
                yield f"{name}[{field}] is {kind.str} at {offset}"
        elif isinstance(value, enum.EnumType):
            members: dict[str, Any] = dict(value.__members__)
            yield from (f"{name}.{key} = {each}" for key, each in members.items())
        elif callable(value):
            yield from _parameters(name, value) if name != "Config" else ()
            yield from _members(name, value) if isinstance(value, type) else ()


def commands() -> Iterator[str]:
    group: Any = typer.main.get_command(application([]))
    for name, command in group.commands.items():
        for each in command.params:
            if not getattr(each, "hidden", False):
                yield from (f"v2ihil {name} {flag}" for flag in each.opts + each.secondary_opts)


def settings() -> Iterator[str]:
    for section, keys in v2ihil.Config().model_dump(mode="json").items():
        table = UnitSettings().model_dump() if section == "units" else keys
        yield from (f"[{section}] {key} = {value!r}" for key, value in table.items())


def c_declarations() -> Iterator[str]:
    for header in HEADERS.glob("*.h"):
        text = re.sub(
            r"/\*.*?\*/|^#.*?(?<!\\)$|extern \"C\" \{", "", header.read_text(), flags=re.S | re.M
        )
        yield from (f"{header.name}: {each}" for each in re.findall(r"\bV2I_\w+(?: = \w+)?", text))
        for declaration in re.sub(r"enum \{.*?\}", "", text, flags=re.S).split(";")[:-1]:
            if declaration.strip():
                yield f"{header.name}: {' '.join(declaration.split())}"


def surface() -> list[str]:
    return sorted({*python_names(), *commands(), *settings(), *c_declarations()})


if __name__ == "__main__":
    print(*surface(), sep="\n")
