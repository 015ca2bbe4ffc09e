"""Which local method suits a problem, and in which blocks."""

import math

from epiplan.errors import InputError, listed
from epiplan.solvers.local.interior.method import InteriorPoint
from epiplan.solvers.local.lbfgs import LBFGS
from epiplan.solvers.local.multipliers import Multipliers
from epiplan.solvers.local.newton.method import Newton
from epiplan.solvers.local.projected_gradient import ProjectedGradient
from epiplan.solvers.methods import LOCAL_METHODS, METHODS
from epiplan.solvers.options import AUTO
from epiplan.solvers.preconditioner import measure_scaling
from epiplan.solvers.problem import Problem, has_multipliers
from epiplan.solvers.stage import Stage, Start
from epiplan.solvers.structure.blocks import POOLED_LINKS, REGIONS, STEPS, WHOLE, Blocks

# For a gradient.
_SMALL = 6e-3  # below this, gradients are spent until the residual is small
_TINY = 2e-3
# For a step of the interior point.
_WHOLE_MAP_BELOW = 0.03
_EVERY_LINK_BELOW = 0.1
_DEAR_NEWTON_STEP = 25  # gradients
# For one with the Hessian.
_CHEAP_NEWTON_STEP = 0.08
_WHOLE_HESSIAN_BELOW = 0.006


def local_method(problem: Problem, start: Start, solver: str) -> tuple[type[Stage], str]:
    """The local method that was named or that suits the problem's limits, and why."""
    if solver in LOCAL_METHODS and not LOCAL_METHODS[solver].refusal(problem):
        return LOCAL_METHODS[solver], "it was asked for"
    if not has_multipliers(problem):
        return LBFGS, "there are no limits"
    if not problem.limits:
        return Multipliers, "there are no limits, but the worst draws count most"
    first_order = ProjectedGradient if problem.supplies.can_project else Multipliers
    if not has_free_levels(problem):
        return first_order, "no level is free"
    if projection_keeps_all(problem):
        return ProjectedGradient, "every limit is a supply that a plan can be projected onto"
    if has_cheap_hessian(problem):
        return Newton, "there are limits, and each region has few levels"
    if problem.rows.supply.all():
        return first_order, "every limit is a supply, and there are many levels"
    if not problem.blocks:
        return first_order, "some limit is not a supply, but there are too many levels for Newton steps"
    if _has_dear_newton_steps(problem) and _has_curved_costs(problem, start):
        return first_order, "some limit is not a supply, but the map is small and every control has a curved cost"
    return InteriorPoint, "some limit is not a supply, and there are many levels"


def require_accepted(problem: Problem, method: type[Stage]) -> None:
    """Refuses a named method that cannot take the problem, and says which can."""
    refusal = method.refusal(problem)
    if refusal:
        others = [AUTO, *(name for name, other in METHODS.items() if not other.refusal(problem))]
        raise InputError(f'the solver "{method.name}" cannot take this scenario: {refusal}. Use {listed(others, 9)}.')


def is_small(problem: Problem) -> bool:
    """Whether gradients are so cheap that a further search costs little."""
    return problem.work < _SMALL


def is_tiny(problem: Problem) -> bool:
    """Whether gradients cost next to nothing."""
    return problem.work < _TINY


def has_free_levels(problem: Problem) -> bool:
    return bool((problem.lower < problem.upper).any())


def projection_keeps_all(problem: Problem) -> bool:
    return problem.supplies.are_all_limits and problem.risk == 1


def has_cheap_hessian(problem: Problem) -> bool:
    """Whether some dozens of exact Newton steps take a few seconds at most."""
    return (
        not Newton.refusal(problem)
        and POOLED_LINKS not in problem.blocks
        and exact_blocks(problem).work < _CHEAP_NEWTON_STEP
    )


def exact_blocks(problem: Problem) -> Blocks:
    """The division for Newton's method: the whole map if that is about as cheap as a block for each region."""
    offered = [blocks for blocks in problem.blocks.values() if blocks.name in (WHOLE, REGIONS)]
    return offered[0] if offered[0].work < _WHOLE_HESSIAN_BELOW else offered[-1]


def cheap_blocks(problem: Problem) -> Blocks:
    """The most exact division of the Jacobian whose Newton step is cheap, or else the cheapest."""
    most_work = {WHOLE: _WHOLE_MAP_BELOW, REGIONS: _EVERY_LINK_BELOW, POOLED_LINKS: math.inf, STEPS: math.inf}
    if STEPS in problem.blocks:  # which is as exact as a block for each region, and offered only if it is cheaper
        most_work[REGIONS] = 0.0
    offered = list(problem.blocks.values())
    return next((blocks for blocks in offered if blocks.work < most_work[blocks.name]), offered[-1])


def _has_dear_newton_steps(problem: Problem) -> bool:
    """Whether gradients cost next to nothing, and a Newton step as much as very many of them."""
    return is_tiny(problem) and cheap_blocks(problem).work >= _DEAR_NEWTON_STEP * problem.work


def _has_curved_costs(problem: Problem, start: Start) -> bool:
    """Whether every free level has a cost that curves upwards, so that a quasi-Newton descent converges fast."""
    scaling = measure_scaling(problem, start.trial, start.merit.draw_weights, start.merit.multipliers)
    return bool(scaling.curvature[problem.lower < problem.upper].all())
