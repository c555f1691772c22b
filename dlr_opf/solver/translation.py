"""A Pyomo model as CasADi expressions, with its mutable parameters left symbolic."""

import operator
from collections.abc import Callable
from typing import Any

import casadi
import pyomo.environ as pyo
from pyomo.core import expr as nodes

from dlr_opf.inputs.errors import InputError

_RENAMED_FUNCTIONS = {"abs": "fabs"}
_OPERATIONS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (nodes.SumExpression, lambda *terms: sum(terms[1:], start=terms[0]) if terms else 0.0),
    (nodes.NPV_SumExpression, operator.add),
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, operator.pow),
    (nodes.NegationExpression, operator.neg),
    (nodes.InequalityExpression, operator.le),
    (nodes.Expr_ifExpression, casadi.if_else),
)


class Translation:
    """The active objective and constraints, and the variables and parameters that appear in them."""

    def __init__(self, model: Any) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self._variable_symbols: list[Any] = []
        self._parameter_symbols: list[Any] = []
        self._seen: dict[int, Any] = {}
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        objective = only_objective(model)
        self.sign = 1 if objective.sense == pyo.minimize else -1
        goal = self.sign * self._walk(objective.expr)
        rows = [constraint.to_bounded_expression() for constraint in self.constraints]
        bodies = [self._walk(body) for _, body, _ in rows]
        lows = [-casadi.inf if low is None else self._walk(low) for low, _, _ in rows]
        highs = [casadi.inf if high is None else self._walk(high) for _, _, high in rows]
        parameters = _column(self._parameter_symbols)
        self.problem = {
            "x": _column(self._variable_symbols),
            "p": parameters,
            "f": casadi.SX(goal),
            "g": _column(bodies),
        }
        self.row_bounds = casadi.Function("row_bounds", [parameters], [_column(lows), _column(highs)])

    def _walk(self, node: Any) -> Any:
        if type(node) in nodes.native_numeric_types:
            return float(node)
        if id(node) in self._seen:
            return self._seen[id(node)][1]
        if node.is_named_expression_type():
            result = self._walk(node.expr)
        elif node.is_expression_type():
            result = _operation(node)(*map(self._walk, node.args))
        elif node.is_variable_type():
            refuse_integer(node)
            result = self._symbol(node, self.variables, self._variable_symbols)
        elif node.is_constant():
            result = float(pyo.value(node))
        else:
            result = self._symbol(node, self.parameters, self._parameter_symbols)
        # The node is kept too, or a short-lived one could pass its id on to another.
        self._seen[id(node)] = node, result
        return result

    @staticmethod
    def _symbol(node: Any, components: list[Any], symbols: list[Any]) -> Any:
        components.append(node)
        symbols.append(casadi.SX.sym("s"))
        return symbols[-1]


def only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"The model has {len(objectives)} active objectives. Keep one, and deactivate() any other.")
    return objectives[0]


def refuse_integer(variable: Any) -> None:
    if not variable.is_continuous() and not variable.fixed:
        raise InputError(f'"{variable.name}" is an integer variable, which Ipopt cannot handle. Fix it or relax it.')


def _column(entries: list[Any]) -> Any:
    return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *entries))


def _operation(node: Any) -> Callable[..., Any]:
    for kind, operation in _OPERATIONS:
        if isinstance(node, kind):
            return operation
    if isinstance(node, nodes.UnaryFunctionExpression):
        return getattr(casadi, _RENAMED_FUNCTIONS.get(node.getname(), node.getname()))
    raise InputError(f"The embedded solver cannot take {type(node).__name__} in a model. Name an Ipopt executable.")
