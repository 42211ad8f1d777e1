"""Reads board.toml. MicroPython has no TOML parser, but one line's value is also JSON."""

import json

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

    Config = dict[str, Any]

FORMAT = 1


def parse(lines: "Iterable[str]") -> "Config":
    """Nested tables from `[a.b]` headings and `key = value` lines, with `#` comments."""
    config: Config = {}
    table = config
    for number, written in enumerate(lines):
        line = written.split("#")[0].strip()
        try:
            if line.startswith("["):
                table = config
                for name in line[1:-1].split("."):
                    table = table.setdefault(name, {})
            elif line:
                key, value = line.split("=")
                table[key.strip()] = json.loads(value)
        except ValueError:
            raise ValueError(f"board.toml: cannot read line {number + 1}")  # noqa: B904
    if config.get("format") != FORMAT:
        raise ValueError(f"board.toml: format must be {FORMAT}")
    return config
