"""Formatting of Python values as TOML, for generated scenario files."""

import json
import re
from collections.abc import Mapping


def toml_value(value: object) -> str:
    """Return the value as one line of TOML.

    A list with one item is written as that item, which scenario files accept in place of a list.
    """
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {toml_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    unwrapped = value[0] if isinstance(value, list) and len(value) == 1 else value
    return json.dumps(unwrapped, ensure_ascii=False).replace("\x7f", r"\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch(r"\w+", key, re.ASCII) else toml_value(key)
