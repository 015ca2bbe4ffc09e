"""From a problem to the stages that solve it. No other file chooses a method by a problem's size.

From the outside in, a chain has these stages, each only if the problem calls for it:

    differential-evolution    decided parameters
      beam-search             tiers
        basin-hopping         triggers that follow the epidemic
          smoothing           kinks
            refinement        several optima, on a map that is small enough
              multistart      always
                local-search  always: a local method, and then `restoration` to within the limits

`polish` hands what one method leaves unfinished to a second.

Sizes are in nominal seconds of work (see `budget.py`).
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from epiplan.errors import InputError, listed
from epiplan.solvers.feasibility import Restoration
from epiplan.solvers.local.descent import Descent
from epiplan.solvers.local.forward_backward import ForwardBackward
from epiplan.solvers.local.interior.method import InteriorPoint
from epiplan.solvers.local.lbfgs import LBFGS
from epiplan.solvers.local.multipliers import Multipliers
from epiplan.solvers.local.newton.method import Newton
from epiplan.solvers.local.projected_gradient import ProjectedGradient
from epiplan.solvers.methods import LOCAL_METHODS, METHODS
from epiplan.solvers.options import AUTO, Options
from epiplan.solvers.outer.basin_hopping import BasinHopping
from epiplan.solvers.outer.decided.method import DifferentialEvolution
from epiplan.solvers.outer.local_search import LocalSearch
from epiplan.solvers.outer.multistart import LITTLE_ACTION, MUCH_ACTION, FlatStart, Multistart
from epiplan.solvers.outer.polish import Polish
from epiplan.solvers.outer.refinement import Refinement
from epiplan.solvers.outer.smoothing import Smoothing
from epiplan.solvers.outer.tiers.branch_and_bound import BranchAndBound
from epiplan.solvers.outer.tiers.method import BeamSearch
from epiplan.solvers.preconditioner import measure_scaling
from epiplan.solvers.problem import Parameters, Problem, has_multipliers
from epiplan.solvers.stage import Stage, Start
from epiplan.solvers.structure.blocks import POOLED_LINKS, REGIONS, STEPS, WHOLE, Blocks
from epiplan.solvers.structure.choices import Choices, Division

_AnyStage = TypeVar("_AnyStage", bound=Stage)

# For a gradient.
_SMALL = 6e-3  # below this, gradients are spent until the residual is small
_TINY = 2e-3
# For a Newton step.
_WHOLE_MAP_BELOW = 0.03
_EVERY_LINK_BELOW = 0.1
_THIRD_START_BELOW = 0.12
_CHEAP_NEWTON_STEP = 0.06
_WHOLE_HESSIAN_BELOW = 0.006
_DEAR_NEWTON_STEP = 25  # gradients

_ROUGH_STEPS = 60  # of the interior point, before Newton's method takes over
_ROUGH_SHARE = 6  # Newton steps: what the projected gradient may spend before it does
_FOR_SUPPLIES = 0.9  # the allowance for further starts, where there is no ceiling
_FOR_CEILINGS = 3.5
_FEW_BLOCKS = 40
_MANY_UNKNOWNS = 5000
_FEW_CHOICES = 64  # discrete unknowns
_PASS = 0.1  # what one pass of a beam search should cost
_BEAM_WIDTHS = (128, 2**17)  # the least and the most
_BEAM_MEMORY = 3e7  # numbers

SOME_ACTION = FlatStart("some action", 0.1)
# Where regions compete, a high barrier first draws all to the middle of their ranges, which leads to dearer optima.
_LITTLE_ACTION_UNSMOOTHED = FlatStart("little action", 0.05, barrier=0.01, damping=1.0)
_MORE_ACTION = FlatStart("more action", 0.15, barrier=0.01, damping=1.0)
_BY_NEWTON_ALONE = (
    FlatStart("more action, low barrier", 0.15, 0.003),
    SOME_ACTION,
    FlatStart("little action, low barrier", 0.05, 0.01),
)


class Chain(NamedTuple):
    """The outermost stage, which calls the others; and the local method at their heart, with the reason for it."""

    stage: Stage
    method: str
    reason: str


def chain_for(problem: Problem, start: Start, options: Options) -> Chain:
    """The stages for this problem. It raises an InputError if the options name a method that cannot take it."""
    if options.solver != AUTO:
        _require_accepted(problem, METHODS[options.solver])
    method, reason = _local_method(problem, start, options.solver)
    if problem.parameters is None:
        return Chain(_Builder(problem, options, method).for_levels(), method.name, reason)
    stage = _for_parameters(problem.parameters, options)
    if not _has_free_levels(problem):
        return Chain(stage, stage.name, "there are parameters to decide, and no level is free under their guesses")
    return Chain(stage, method.name, reason)


def is_small(problem: Problem) -> bool:
    """Whether gradients are so cheap that a further search costs little."""
    return problem.work < _SMALL


def _local_method(problem: Problem, start: Start, solver: str) -> tuple[type[Stage], str]:
    """The local method that was named or that suits the problem's limits, and why."""
    if solver in LOCAL_METHODS and not LOCAL_METHODS[solver].refusal(problem):
        return LOCAL_METHODS[solver], "it was asked for"
    if not has_multipliers(problem):
        return LBFGS, "there are no limits"
    if not problem.limits:
        return Multipliers, "there are no limits, but the worst draws count most"
    first_order = ProjectedGradient if problem.supplies.can_project else Multipliers
    if not _has_free_levels(problem):
        return first_order, "no level is free"
    if _projection_keeps_all(problem):
        return ProjectedGradient, "every limit is a supply that a plan can be projected onto"
    if _has_cheap_hessian(problem):
        return Newton, "there are limits, and each region has few levels"
    if problem.rows.supply.all():
        return first_order, "every limit is a supply, and there are many levels"
    if not problem.blocks:
        return first_order, "some limit is not a supply, but there are too many levels for Newton steps"
    if _has_dear_newton_steps(problem) and _has_curved_costs(problem, start):
        return first_order, "some limit is not a supply, but the map is small and every control has a curved cost"
    return InteriorPoint, "some limit is not a supply, and there are many levels"


def _for_parameters(parameters: Parameters, options: Options) -> Stage:
    """The search for decided parameters, which asks for the stages of each problem that it meets."""

    def stages_for(options: Options, problem: Problem, start: Start) -> Stage:
        method, _ = _local_method(problem, start, options.solver)
        return _Builder(problem, options, method).for_levels()

    search = DifferentialEvolution(
        levels=partial(stages_for, options),
        quick_levels=partial(stages_for, replace(options, starts=1)),
        batches=int(np.clip(len(parameters.names) / parameters.work, 45, 240)),  # about a second for each parameter
        seed=options.seed,
    )
    return _with_settings(search, options)


def _with_settings(stage: _AnyStage, options: Options) -> _AnyStage:
    """The stage with any of its fields that the options set."""
    return replace(stage, **options.settings.get(stage.name, {}))  # type: ignore[type-var]


def _has_free_levels(problem: Problem) -> bool:
    return bool((problem.lower < problem.upper).any())


def _require_accepted(problem: Problem, method: type[Stage]) -> None:
    """Refuses a named method that cannot take the problem, and says which can."""
    refusal = method.refusal(problem)
    if refusal:
        others = [AUTO, *(name for name, other in METHODS.items() if not other.refusal(problem))]
        raise InputError(f'the solver "{method.name}" cannot take this scenario: {refusal}. Use {listed(others, 9)}.')


def _projection_keeps_all(problem: Problem) -> bool:
    return problem.supplies.are_all_limits and problem.risk == 1


def _has_dear_newton_steps(problem: Problem) -> bool:
    """Whether gradients cost next to nothing, and a Newton step as much as very many of them."""
    return problem.work <= _TINY and _blocks(problem).work >= _DEAR_NEWTON_STEP * problem.work


def _has_curved_costs(problem: Problem, start: Start) -> bool:
    """Whether every free level has a cost that curves upwards, so that a quasi-Newton descent converges fast."""
    scaling = measure_scaling(problem, start.trial, start.merit.draw_weights, start.merit.multipliers)
    return bool(scaling.curvature[problem.lower < problem.upper].all())


def _has_cheap_hessian(problem: Problem) -> bool:
    """Whether some dozens of exact Newton steps take a few seconds at most."""
    return (
        not Newton.refusal(problem)
        and POOLED_LINKS not in problem.blocks
        and _exact_blocks(problem).work < _CHEAP_NEWTON_STEP
    )


def _exact_blocks(problem: Problem) -> Blocks:
    """The division for Newton's method: the whole map if that is about as cheap as a block for each region."""
    offered = [blocks for blocks in problem.blocks.values() if blocks.name in (WHOLE, REGIONS)]
    return offered[0] if offered[0].work < _WHOLE_HESSIAN_BELOW else offered[-1]


def _blocks(problem: Problem) -> Blocks:
    """The most exact division of the Jacobian whose Newton step is cheap, or else the cheapest."""
    most_work = {WHOLE: _WHOLE_MAP_BELOW, REGIONS: _EVERY_LINK_BELOW, POOLED_LINKS: math.inf, STEPS: math.inf}
    if STEPS in problem.blocks:  # which is as exact as a block for each region, and offered only if it is cheaper
        most_work[REGIONS] = 0.0
    offered = list(problem.blocks.values())
    return next((blocks for blocks in offered if blocks.work < most_work[blocks.name]), offered[-1])


class _Builder:
    """Builds a chain from the inside out, around one local method."""

    def __init__(self, problem: Problem, options: Options, method: type[Stage]) -> None:
        self.problem = problem
        self.options = options
        self.method = method
        # Unless a method was named, Newton's has a part in any search with limits that it suits.
        self.is_mixed = options.solver not in LOCAL_METHODS and _has_cheap_hessian(problem)
        self.ends_by_newton = method is Newton or self.is_mixed
        self.local = self._local()

    def for_levels(self) -> Stage:
        """The whole search for the levels."""
        problem, method = self.problem, self.method
        stage: Stage = self._multistart()
        if (self.ends_by_newton or method is LBFGS) and self.options.starts is None and problem.choices is None:
            stage = self._set(Refinement(stage, self.local, reheats=self.ends_by_newton))
        if self.ends_by_newton and is_small(problem) and problem.choices is None and not problem.has_kinks:
            stage = self._set(replace(self._polish(stage), allowance=1.5, rescues=False))
        if method is not ForwardBackward:  # which stays as the papers have it
            if problem.has_kinks:
                stage = self._set(Smoothing(stage, self.local))
            if problem.jumps:
                stage = self._basin_hopping(stage)
        if problem.choices is not None:
            stage = self._beam_search(stage, problem.choices)
        return stage

    def _set(self, stage: _AnyStage) -> _AnyStage:
        return _with_settings(stage, self.options)

    def _local(self) -> Stage:
        """From one start to a local optimum within the limits."""
        if self.ends_by_newton:
            return self._restored(self._newton())
        if self.method is InteriorPoint:
            method = self._restored(self._interior_point(_blocks(self.problem)))
            if not is_small(self.problem):
                return method
            polish = replace(self._polish(method), allowance=1.5, within=0.02, rescues=self.problem.work < _TINY)
            return self._set(polish)
        if self.method is ProjectedGradient:
            return self._projected_gradient()
        if self.method is Multipliers:
            return self._restored(self._multipliers(LBFGS()))
        named = self.method()
        if isinstance(named, Descent) and has_multipliers(self.problem):
            return self._restored(self._multipliers(named))
        return self._restored(self._set(named))

    def _projected_gradient(self) -> Stage:
        """The projected gradient, inside the method of multipliers if anything is left that it cannot keep."""
        descent = self._set(ProjectedGradient())
        method = descent if _projection_keeps_all(self.problem) else self._set(Multipliers(descent))
        return self._restored(self._set(self._polish(method)) if is_small(self.problem) else method)

    def _newton(self) -> Stage:
        return self._set(Newton(blocks=_exact_blocks(self.problem).name))

    def _then_newton(self, rough: Stage) -> Stage:
        """A cheaper method for the first steps. It also leads to other optima, as Newton's forgets its start."""
        return self._restored(Polish(rough, finisher=self._newton(), within=0.005))

    def _interior_point(self, blocks: Blocks) -> InteriorPoint:
        dependent_blocks = int(np.clip(0.15 / self.problem.work, 8, 64))  # each takes a gradient
        return self._set(InteriorPoint(blocks=blocks.name, dependent_blocks=dependent_blocks))

    def _multipliers(self, descent: Descent) -> Multipliers:
        return self._set(Multipliers(self._set(descent)))

    def _restored(self, method: Stage) -> Stage:
        return self._set(LocalSearch(method, self._set(Restoration()), stops_when_slow=not is_small(self.problem)))

    def _polish(self, first: Stage) -> Polish:
        """A stage that hands what `first` leaves to the method of multipliers, for as long as that takes."""
        return Polish(first, finisher=self._restored(self._multipliers(LBFGS())))

    def _multistart(self) -> Multistart:
        problem = self.problem
        multistart = Multistart(self.local, starts=self.options.starts, seed=self.options.seed)
        # Limits make places compete, which is what most often gives several optima; less so among very many.
        if problem.limits and len(problem.lower) < _MANY_UNKNOWNS:
            multistart = replace(multistart, agreeing_starts=8)
        if self.method is ProjectedGradient:
            multistart = replace(multistart, keeps_supplies=True)
        if self.method is InteriorPoint:
            blocks = _blocks(problem)
            flat = _flat_starts(blocks)
            allowance = max(multistart.allowance, 80 * blocks.work)
            multistart = replace(multistart, flat_starts=flat, least_starts=len(flat), allowance=allowance)
        if self.ends_by_newton:
            multistart = self._for_newton(multistart)
        return self._set(multistart)

    def _for_newton(self, multistart: Multistart) -> Multistart:
        """The starts of a search that ends by Newton's method. Some go by a cheaper method first."""
        problem = self.problem
        if problem.rows.ceiling.any():
            return self._under_ceilings(multistart)
        multistart = replace(multistart, further_allowance=_FOR_SUPPLIES)
        if self.method is Newton:
            return replace(multistart, flat_starts=(SOME_ACTION, MUCH_ACTION), agreeing_starts=3)
        gradients = max(_ROUGH_STEPS // 2, int(_ROUGH_SHARE * _exact_blocks(problem).work / problem.work))
        projected = self._then_newton(self._set(ProjectedGradient(iterations=gradients)))
        return replace(multistart, local=projected)

    def _under_ceilings(self, multistart: Multistart) -> Multistart:
        blocks = list(self.problem.blocks.values())[-1]
        # Among many separate blocks, luck with local optima evens out.
        evens_out = blocks.count > _FEW_BLOCKS and not blocks.are_coupled
        rough = replace(self._interior_point(blocks), iterations=_ROUGH_STEPS)
        method = self._then_newton(rough) if self.is_mixed else None
        little = _LITTLE_ACTION_UNSMOOTHED if blocks.are_coupled else LITTLE_ACTION
        first = (little, MUCH_ACTION) if evens_out or self.options.starts == 2 else (little, _MORE_ACTION, MUCH_ACTION)
        return replace(
            multistart,
            flat_starts=(*(flat._replace(method=method) for flat in first), *_BY_NEWTON_ALONE),
            least_starts=len(first),
            in_pairs=not evens_out,
            agreeing_starts=3,
            most_starts=len(first) + len(_BY_NEWTON_ALONE),
            further_allowance=_FOR_CEILINGS,
        )

    def _basin_hopping(self, first: Stage) -> BasinHopping:
        problem = self.problem
        gradients_each = 200 if problem.limits else 50
        hopping = BasinHopping(
            first,
            self.local,
            keeps_supplies=self.method is ProjectedGradient,
            allowance=max(BasinHopping.allowance, 600 * problem.work),
            each_allowance=gradients_each * problem.work,
            seed=self.options.seed,
        )
        return self._set(hopping)

    def _beam_search(self, relaxation: Stage, choices: Choices) -> BeamSearch:
        is_mixed = choices.grid.leaves_free(self.problem.lower, self.problem.upper)
        are_few = choices.grid.opens.sum() <= _FEW_CHOICES
        branching = self._set(BranchAndBound(self.local)) if is_mixed and are_few else None
        search = BeamSearch(
            relaxation=relaxation,
            local=self.local,
            branching=branching,
            beam_widths=_beam_widths(choices),
            seed=self.options.seed,
        )
        return self._set(search)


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


def _beam_widths(choices: Choices) -> dict[str, int]:
    """The divisions of the map to search, and how wide a beam each gets.

    The whole map holds nothing fixed, but has by far the most plans. It is searched alone if every plan can be tried,
    and beside the others if it has not very many more, or if a choice belongs to no block of theirs.
    """
    whole = choices.divisions[WHOLE]
    divisions = {name: division for name, division in choices.divisions.items() if name != WHOLE}
    log_width = math.log(_affordable_width(whole) - 1)
    if whole.log_plans < log_width or not divisions:
        divisions = {WHOLE: whole}
    else:
        is_national = np.all([division.owners == division.blocks for division in divisions.values()], axis=0)
        if is_national.any() or whole.log_plans < 8 * log_width:
            divisions[WHOLE] = whole
    least = 2 * int(choices.grid.counts.max()) + 1  # room for two survivors, and the plan in hand
    return {name: max(least, _useful_width(division)) for name, division in divisions.items()}


def _affordable_width(division: Division) -> int:
    return int(np.clip(min(_PASS / division.run_work, _BEAM_MEMORY / division.run_values), *_BEAM_WIDTHS))


def _useful_width(division: Division) -> int:
    """The affordable width, or less if that gives a run to every plan and to the plan in hand."""
    affordable = _affordable_width(division)
    if division.log_plans < math.log(affordable - 1):
        return round(math.exp(division.log_plans)) + 1
    return affordable
