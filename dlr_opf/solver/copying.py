"""Carry numbers between models whose components share names."""

from typing import Any

import pyomo.environ as pyo

from dlr_opf.solver.access import read, write


class Copier:
    """From `source` to `target`. It does not see components that are added later."""

    def __init__(self, source: Any, target: Any) -> None:
        self._parameters, self._variables = _pairs(source, target, pyo.Param), _pairs(source, target, pyo.Var)

    def parameters(self) -> None:
        write(self._parameters[1], read(self._parameters[0]))

    def values(self) -> None:
        for original, copy in zip(*self._variables, strict=True):
            if not copy.fixed:
                copy.set_value(original.value, skip_validation=True)

    def bounds_and_values(self) -> None:
        for original, copy in zip(*self._variables, strict=True):
            copy.bounds, copy.fixed = original.bounds, original.fixed
            copy.set_value(original.value, skip_validation=True)


def _pairs(source: Any, target: Any, kind: type) -> tuple[list[Any], list[Any]]:
    originals, copies = [], []
    for component in source.component_objects(kind):
        twin = target.find_component(component.name)
        if twin is not None and twin.ctype is kind and all(getattr(c, "mutable", True) for c in (component, twin)):
            own = dict(twin.items())
            for index, entry in component.items():
                if index in own:
                    originals.append(entry)
                    copies.append(own[index])
    return originals, copies
