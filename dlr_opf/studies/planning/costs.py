"""What an option costs to build and to keep."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from dlr_opf.studies.planning.settings import DynamicRating, PlanSettings
from dlr_opf.studies.planning.variants import Variant


class Costs(NamedTuple):
    investment: float  # NaN if it is not known
    yearly_cost: float


class Option(NamedTuple):
    """A candidate's kind, and its costs by scenario."""

    kind: str
    static: Costs
    dynamic: Costs


def rating_option(kind: str, lines: int, plan: PlanSettings) -> Option:
    """Nothing but a dynamic rating for so many lines."""
    return Option(kind, Costs(0, 0), _rating_costs(lines, plan))


def option_of(candidate: Any, variant: Variant, rated: Collection[str], plan: PlanSettings) -> Option:
    """A candidate's own investment in rating some lines takes the place of the plan's price for each of them."""
    parts = plan.parts(candidate)
    built = [part for part in parts if not isinstance(part, DynamicRating)]
    ratings = [part for part in parts if isinstance(part, DynamicRating)]
    paid_for = {line.id for part in ratings if part.investment is not None for line in variant.branches(part.lines)}
    per_line = _rating_costs(len(set(variant.dynamic or rated) & set(rated) - paid_for), plan)
    static = Costs(
        sum(math.nan if part.investment is None else part.investment for part in built),
        sum(part.yearly_cost or 0 for part in built),
    )
    own = Costs(*(sum(getattr(part, key) or 0 for part in ratings) for key in Costs._fields))
    if candidate.kind == "set":
        given = {key: value for key in Costs._fields if (value := getattr(candidate, key)) is not None}
        static, own = static._replace(**given), own._replace(**dict.fromkeys(given, 0))
    return Option(candidate.kind, static, Costs(*map(sum, zip(static, own, per_line, strict=True))))


def _rating_costs(lines: int, plan: PlanSettings) -> Costs:
    each = math.nan if plan.rating_investment_per_line is None else plan.rating_investment_per_line
    return Costs(lines * each if lines else 0, lines * plan.rating_yearly_cost_per_line)
