"""Holds only as much of `context` as a model uses. People pass `globals()`, with modules and large arrays."""

import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from fastgam.formula import Formula, Variable
from fastgam.formula.evaluator import checked_context
from fastgam.formula.syntax import Call, Name, Node, parse, walk


def named_entries(context: Mapping[str, object], nodes: Iterable[Node]) -> dict[str, object]:
    """The entries that the expressions name as values, or call as functions."""
    entries = {}
    for part in (part for node in nodes for part in walk(node)):
        if isinstance(part, Name) and part.name in context:
            entries[part.name] = context[part.name]
        elif isinstance(part, Call) and callable(context.get(part.function)):
            entries[part.function] = context[part.function]
    return entries


def _option_nodes(formulas: Sequence[Formula]) -> Iterator[Node]:
    for smooth in (smooth for formula in formulas for smooth in formula.smooths):
        call = parse(smooth.text)
        assert isinstance(call, Call)
        yield from (node for keyword, node in call.named.items() if keyword != "by")


def _is_module_namespace(context: Mapping[str, object]) -> bool:
    return getattr(sys.modules.get(str(context.get("__name__"))), "__dict__", None) is context


class Context(Mapping[str, object]):
    """The entries that a model names. The smooths' options are read once, and the rest at each fit.

    Args:
        given: The user's mapping, or None.
        formulas: The model's formulas.
        others: Any variables besides those of the formulas.
    """

    def __init__(self, given: object, formulas: Sequence[Formula], others: Sequence[Variable] = ()) -> None:
        self._given = checked_context(given)
        named = (variable for formula in formulas for variable in (formula.response, *formula.covariates))
        self._nodes = [variable.node for variable in (*others, *named) if variable]
        self._options = named_entries(self._given, _option_nodes(formulas)) if self._given else {}
        self.refresh()

    def refresh(self) -> None:
        """Read the user's mapping again, as it is now."""
        self._entries = self._options | (named_entries(self._given, self._nodes) if self._given else {})

    def release(self, used: Collection[str]) -> None:
        """Let go of all but the entries that a fit `used`. One that a column hides is not among them."""
        self._entries = self._options | {name: value for name, value in self.items() if name in used}
        if len(self._given) > len(self._entries) and not _is_module_namespace(self._given):
            self._given = self._entries

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_given": self._entries}

    def __getitem__(self, name: str) -> object:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)
