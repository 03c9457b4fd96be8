"""Plans, and the files that carry them between controllers."""

from diag_core.plan.file import is_plan, parse_network, plan_from_json, plan_to_json
from diag_core.plan.model import Options, Plan, make_plan

__all__ = [
    "Options",
    "Plan",
    "is_plan",
    "make_plan",
    "parse_network",
    "plan_from_json",
    "plan_to_json",
]
