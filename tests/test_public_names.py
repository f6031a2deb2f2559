"""Programs written against a release keep working: its names stay in place, with their arguments.

public_names.json lists them. `python tests/test_public_names.py` adds new names and arguments to it.
"""

import functools
import importlib
import inspect
import json
import re
import typing
from pathlib import Path

import pytest
from matplotlib.axes import Axes
from matplotlib.figure import Figure

LIST = Path(__file__).with_name("public_names.json")
MODULES = [
    "",
    ".correlations",
    ".distributed",
    ".families",
    ".export",
    ".lmm",
    ".ops",
    ".sklearn",
    ".smooths",
]
OTHERS = ["fastgam.datasets:simulate", "fastgam.lmm.command:main", "fastgam.lmm.command:run"]
OTHERS += ["fastgam._native:ffi_handlers"]


def find(name):
    module, _, path = name.partition(":")
    return functools.reduce(getattr, path.split("."), importlib.import_module(module))


def arguments(value):
    """Each as "name" or "name=default", with "*" before those that must be named."""
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):  # a constant, a property or a native function
        return []
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    spelt = [re.sub(r" at 0x\w+", "", str(parameter)) for parameter in bare]
    kinds = [parameter.kind for parameter in bare]
    if inspect.Parameter.KEYWORD_ONLY in kinds:
        spelt.insert(kinds.index(inspect.Parameter.KEYWORD_ONLY), "*")
    return spelt


def present_names():
    """Of a class, the members are listed only if users call them or override them."""
    names = list(OTHERS)
    for suffix in MODULES:
        module = importlib.import_module(f"fastgam{suffix}")
        own = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", "") == module.__name__
        ]
        names += [f"{module.__name__}:{name}" for name in getattr(module, "__all__", own) if name[0] != "_"]
    for owner in (
        "fastgam:GAM",
        "fastgam.families:Family",
        "fastgam.smooths:Basis",
        "fastgam.ops:SparsePattern",
    ):
        names += [f"{owner}.{name}" for name in dir(find(owner)) if name[0] != "_"]
    return sorted(names)


RELEASED = json.loads(LIST.read_text()) if LIST.exists() else {}


@pytest.mark.parametrize("module", sorted({name.partition(":")[0] for name in RELEASED}))
def test_released_names_keep_their_places_and_arguments(module):
    for name in (name for name in RELEASED if name.startswith(f"{module}:")):
        released, present = RELEASED[name], arguments(find(name))
        positional = released[: released.index("*")] if "*" in released else released
        assert present[: len(positional)] == positional, name
        assert set(released) <= set(present), name
        assert all("=" in added or added[0] == "*" for added in set(present) - set(released)), name


def test_public_signatures_have_types_that_tools_can_read():
    """Those that draw name matplotlib's classes, which are imported only when a plot is made."""
    functions = {name: find(name) for name in present_names() if inspect.isfunction(find(name))}
    assert len(functions) > 80
    for name, function in functions.items():
        hints = typing.get_type_hints(function, localns={"Axes": Axes, "Figure": Figure})
        assert hints, name
        head = inspect.getsource(function).partition(":\n")[0]
        assert not re.search(r"\bAny\b", head), name


def test_every_public_name_is_listed():
    assert not set(present_names()) - set(RELEASED)


def test_every_name_in_the_reference_is_listed():
    text = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    first_cells = re.findall(r"^\| ([^|]*) \|", text.partition("## What `plot` draws")[0], re.MULTILINE)
    documented = set(re.findall(r"`(\w+)`", " ".join(first_cells)))
    assert len(documented) > 30
    assert not documented - {re.split("[:.]", name)[-1] for name in RELEASED}


if __name__ == "__main__":
    listed = RELEASED | {name: arguments(find(name)) for name in present_names()}
    lines = (f"{json.dumps(name)}: {json.dumps(listed[name])}" for name in sorted(listed))
    LIST.write_text("{\n" + ",\n".join(lines) + "\n}\n")
