"""Look things up in the nested dictionaries that a maker's settings are parsed into."""

from __future__ import annotations

from typing import Any


def at(node: Any, path: str) -> Any:
    """Follow names that are joined by "/", or return None where one is missing."""
    for name in path.split("/"):
        node = node.get(name) if isinstance(node, dict) else None
    return node


def all_at(node: Any, path: str) -> list[Any]:
    """List the entries of one name, of which there may be none, one or several."""
    found = at(node, path) or []
    return found if isinstance(found, list) else [found]
