"""Checks a document against model.schema.json. It knows only the keywords that the schema uses.

The jsonschema library takes over ten times as long as the rest of `load`. The tests hold this check to it.
"""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path

from fastgam.io.forms import Plain

_TYPES = {dict: ["object"], list: ["array"], str: ["string"], bool: ["boolean"], type(None): ["null"]}
_TYPES |= {int: ["integer", "number"], float: ["number"]}


@cache
def schema() -> Plain:
    return json.loads(Path(__file__).with_name("model.schema.json").read_bytes())


def check(node: Plain, rule: Plain, place: str = "") -> None:
    """Raise a ValueError that names the place, unless the JSON follows the rule."""
    if "$ref" in rule:
        check(node, schema()["$defs"][rule["$ref"].removeprefix("#")], place)
    types = _TYPES[int if type(node) is float and node.is_integer() else type(node)]
    if "type" in rule and not any(name in rule["type"] for name in types):
        raise ValueError(f"{place} has the wrong type")
    if "enum" in rule and node not in rule["enum"]:
        raise ValueError(f"{place} is {node!r:.40}, which this fastgam does not know; a later one may")
    if type(node) in (int, float) and not rule.get("minimum", node) <= node <= rule.get("maximum", node):
        raise ValueError(f"{place} is out of range")
    if isinstance(node, list):
        if not rule.get("minItems", 0) <= len(node) <= rule.get("maxItems", len(node)):
            raise ValueError(f"{place} has the wrong length")
        # A list of the coefficients' names can have millions, so those are checked together.
        are_names = rule.get("items") == {"type": "string"} and set(map(type, node)) == {str}
        for j, item in enumerate(node if "items" in rule and not are_names else ()):
            check(item, rule["items"], f"{place}/{j}")
    if isinstance(node, dict):
        if missing := [name for name in rule.get("required", ()) if name not in node]:
            raise ValueError(f"{place}/{missing[0]} is missing")
        for name in node.keys() & rule.get("properties", ()):
            check(node[name], rule["properties"][name], f"{place}/{name}")
        for case in rule.get("allOf", ()):
            if node.get("kind") in case["if"]["properties"]["kind"]["enum"]:
                check(node, case["then"], place)
