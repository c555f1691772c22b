"""Carry numbers between models whose components share names."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo


def copy_parameters(source: Any, target: Any) -> None:
    for original, copy in _pairs(source, target, pyo.Param):
        copy.value = original.value


def copy_values(source: Any, target: Any) -> None:
    for original, copy in _pairs(source, target, pyo.Var):
        if not copy.fixed:
            copy.set_value(original.value, skip_validation=True)


def copy_bounds_and_values(source: Any, target: Any) -> None:
    for original, copy in _pairs(source, target, pyo.Var):
        copy.bounds, copy.fixed = original.bounds, original.fixed
        copy.set_value(original.value, skip_validation=True)


def _pairs(source: Any, target: Any, kind: type) -> Iterator[tuple[Any, Any]]:
    for component in source.component_objects(kind):
        twin = target.find_component(component.name)
        if (
            twin is not None
            and twin.ctype is kind
            and all(getattr(each, "mutable", True) for each in (component, twin))
        ):
            yield from ((entry, twin[index]) for index, entry in component.items() if index in twin)
