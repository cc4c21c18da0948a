"""Reads `name:key=value,...`, and loads `file.py:Name` and `module:Name`."""

import importlib
import runpy
import sys
from pathlib import Path
from typing import Any

from aoi_gym.support.checks import InputError, choice, number_or_text


def parsed_arguments(owner: str, text: str) -> dict[str, Any]:
    """Numbers with slashes between them are a list, and `low..high` is a pair."""
    arguments: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            hint = "; decimals take a point, as in 0.5" if key.isdigit() else ""
            raise InputError(f"parameters of {owner} are written key=value, got {key!r}{hint}")
        if key in arguments:
            raise InputError(f"{owner} parameter {key!r} is given twice")
        arguments[key] = number_or_text(value)
        for mark, kind in (("/", list), ("..", tuple)):
            parts = [number_or_text(part.strip()) for part in value.split(mark)]
            if len(parts) > 1 and not any(isinstance(part, str) for part in parts):
                arguments[key] = kind(parts)
    return arguments


def load_object(place: str, name: str) -> Any:
    """A file is run afresh, and imports from its own folder as a script there would."""
    is_file, path = place.lower().endswith(".py"), Path(place).expanduser().resolve()
    if is_file and not path.is_file():
        raise InputError(f"the file {place!r} does not exist")
    folder, before = path.parent if is_file else Path.cwd(), set(sys.modules)
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        names = runpy.run_path(str(path)) if is_file else vars(importlib.import_module(place))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {place!r}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(folder))
    for module in set(sys.modules) - before if is_file else ():
        top = module.partition(".")[0]
        if top != "aoi_gym" and (
            (folder / top / "__init__.py").exists() or (folder / f"{top}.py").exists()
        ):
            del sys.modules[module]  # the next file may have other helpers of these names
    if name not in names:
        own = [key for key, x in names.items() if callable(x) or hasattr(x, "feedback")]
        name = choice(f"name in {place}", name, own)
    return names[name]
