"""Where each method starts, and how often."""

from dataclasses import replace

from epiplan.solvers.chain.choice import cheap_blocks
from epiplan.solvers.outer.multistart import LITTLE_ACTION, MUCH_ACTION, FlatStart, Multistart
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import Stage
from epiplan.solvers.structure.blocks import WHOLE, Blocks

_MANY_UNKNOWNS = 1000
_FEW_BLOCKS = 40
_THIRD_START_BELOW = 0.12  # for a step of the interior point
# The allowances for further starts that end by Newton's method.
_FOR_FEW_OPTIMA = 0.9
_FOR_MANY_OPTIMA = 3.5

_SOME_ACTION = FlatStart("some action", 0.1)
# Where regions compete, a high barrier first draws all to the middle of their ranges, which leads to dearer optima.
_LITTLE_ACTION_UNSMOOTHED = FlatStart("little action", 0.05, barrier=0.01, damping=1.0)
_MORE_ACTION = FlatStart("more action", 0.15, barrier=0.01, damping=1.0)
_BY_NEWTON_ALONE = (
    FlatStart("more action, low barrier", 0.15, 0.003),
    _SOME_ACTION,
    FlatStart("little action, low barrier", 0.05, 0.01),
)


def for_a_descent(multistart: Multistart, problem: Problem) -> Multistart:
    """Limits make places compete, which is what most often gives several optima; less so among very many."""
    return (
        replace(multistart, agreeing_starts=8) if problem.limits and len(problem.lower) < _MANY_UNKNOWNS else multistart
    )


def for_the_interior_point(multistart: Multistart, problem: Problem) -> Multistart:
    blocks = cheap_blocks(problem)
    flat = _flat_starts(blocks)
    allowance = max(multistart.allowance, 80 * blocks.work)
    return replace(multistart, flat_starts=flat, least_starts=len(flat), allowance=allowance)


def without_ceilings(multistart: Multistart, projected: Stage | None) -> Multistart:
    """The starts of a search that ends by Newton's method. They go by the `projected` stage, if there is one."""
    multistart = replace(multistart, further_allowance=_FOR_FEW_OPTIMA)
    if projected is None:
        return replace(multistart, flat_starts=(_SOME_ACTION, MUCH_ACTION), agreeing_starts=3)
    return replace(multistart, local=projected, keeps_supplies=True)


def under_ceilings(multistart: Multistart, blocks: Blocks, cautious: Stage | None) -> Multistart:
    """The same where there are ceilings. The first starts go by the `cautious` stage, if there is one."""
    # Among many separate blocks, luck with local optima evens out.
    evens_out = blocks.count > _FEW_BLOCKS and not blocks.are_coupled
    little = _LITTLE_ACTION_UNSMOOTHED if blocks.are_coupled else LITTLE_ACTION
    first = (little, MUCH_ACTION) if evens_out or multistart.starts == 2 else (little, _MORE_ACTION, MUCH_ACTION)
    return replace(
        multistart,
        flat_starts=(*(flat._replace(method=cautious) for flat in first), *_BY_NEWTON_ALONE),
        least_starts=len(first),
        in_pairs=not evens_out,
        agreeing_starts=3,
        most_starts=len(first) + len(_BY_NEWTON_ALONE),
        further_allowance=_FOR_FEW_OPTIMA if evens_out else _FOR_MANY_OPTIMA,
    )


def _flat_starts(blocks: Blocks) -> tuple[FlatStart, ...]:
    """The interior point's starts: one for each strategy, and a third where one search says little.

    Among many separate blocks, luck with local optima evens out. Where all hang together, it does not.
    """
    both = (LITTLE_ACTION, MUCH_ACTION)
    if blocks.work >= _THIRD_START_BELOW:
        return both
    if blocks.name == WHOLE:
        return (*both, LITTLE_ACTION._replace(name="little action, smoothed", barrier=0.3))
    if blocks.are_coupled:
        return (*both, LITTLE_ACTION._replace(name="little action, damped", damping=1.0))
    return both
