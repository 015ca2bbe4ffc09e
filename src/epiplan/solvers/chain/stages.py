"""Builds the chain of stages for a problem."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from epiplan.solvers.chain import starts
from epiplan.solvers.chain.beams import beam_widths
from epiplan.solvers.chain.choice import (
    cheap_blocks,
    exact_blocks,
    has_cheap_hessian,
    has_free_levels,
    is_small,
    is_tiny,
    local_method,
    projection_keeps_all,
    require_accepted,
)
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
from epiplan.solvers.outer.multistart import Multistart
from epiplan.solvers.outer.polish import Polish
from epiplan.solvers.outer.recombination import Recombination
from epiplan.solvers.outer.smoothing import Smoothing
from epiplan.solvers.outer.tiers.branch_and_bound import BranchAndBound
from epiplan.solvers.outer.tiers.method import BeamSearch
from epiplan.solvers.problem import Parameters, Problem, has_multipliers
from epiplan.solvers.stage import Stage, Start
from epiplan.solvers.structure.blocks import Blocks
from epiplan.solvers.structure.choices import Choices

_AnyStage = TypeVar("_AnyStage", bound=Stage)

_ROUGH_STEPS = 60  # of the interior point, before Newton's method takes over
_ROUGH_SHARE = 6  # Newton steps: what the projected gradient may spend before it does
_FEW_CHOICES = 64  # discrete unknowns


class Chain(NamedTuple):
    """The outermost stage, which calls the others; and the local method at their heart, with the reason for it."""

    stage: Stage
    method: str
    reason: str


def chain_for(problem: Problem, start: Start, options: Options) -> Chain:
    """The stages for this problem. It raises an InputError if the options name a method that cannot take it."""
    if options.solver != AUTO:
        require_accepted(problem, METHODS[options.solver])
    method, reason = local_method(problem, start, options.solver)
    if problem.parameters is None:
        return Chain(_Builder(problem, options, method).for_levels(), method.name, reason)
    stage = _for_parameters(problem.parameters, options)
    if not has_free_levels(problem):
        return Chain(stage, stage.name, "there are parameters to decide, and no level is free under their guesses")
    return Chain(stage, method.name, reason)


def _for_parameters(parameters: Parameters, options: Options) -> Stage:
    """The search for decided parameters, which asks for the stages of each problem that it meets."""

    def stages_for(options: Options, problem: Problem, start: Start) -> Stage:
        method, _ = local_method(problem, start, options.solver)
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


class _Builder:
    """Builds a chain from the inside out, around one local method."""

    def __init__(self, problem: Problem, options: Options, method: type[Stage]) -> None:
        self.problem = problem
        self.options = options
        self.method = method
        self.is_named = options.solver in LOCAL_METHODS
        may_hand_over = method is ProjectedGradient and not self.is_named and has_free_levels(problem)
        self.ends_by_newton = method is Newton or (may_hand_over and has_cheap_hessian(problem))
        self.local = self._local()

    def for_levels(self) -> Stage:
        """The whole search for the levels."""
        problem, method = self.problem, self.method
        stage: Stage = self._multistart()
        if (self.ends_by_newton or method is LBFGS) and self.options.starts is None and problem.choices is None:
            stage = self._set(Recombination(stage, self.local))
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
            method = self._restored(self._interior_point(cheap_blocks(self.problem)))
            if not is_small(self.problem):
                return method
            polish = replace(self._polish(method), allowance=1.5, within=0.02, rescues=is_tiny(self.problem))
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
        method = descent if projection_keeps_all(self.problem) else self._set(Multipliers(descent))
        return self._restored(self._set(self._polish(method)) if is_small(self.problem) else method)

    def _newton(self) -> Stage:
        return self._set(Newton(blocks=exact_blocks(self.problem).name))

    def _then_newton(self, rough: Stage) -> Stage | None:
        """A cheaper method for the first steps, unless one was named. It also leads to other optima than Newton's."""
        return None if self.is_named else self._restored(Polish(rough, finisher=self._newton(), within=0.005))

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
        problem, options = self.problem, self.options
        multistart = starts.for_a_descent(Multistart(self.local, starts=options.starts, seed=options.seed), problem)
        if self.ends_by_newton and problem.rows.ceiling.any():
            blocks = list(problem.blocks.values())[-1]
            rough = replace(self._interior_point(blocks), iterations=_ROUGH_STEPS)
            multistart = starts.under_ceilings(multistart, blocks, self._then_newton(rough))
        elif self.ends_by_newton:
            gradients = max(_ROUGH_STEPS // 2, int(_ROUGH_SHARE * exact_blocks(problem).work / problem.work))
            projected = self._then_newton(self._set(ProjectedGradient(iterations=gradients)))
            multistart = starts.without_ceilings(multistart, projected if self.method is ProjectedGradient else None)
        elif self.method is InteriorPoint:
            multistart = starts.for_the_interior_point(multistart, problem)
        elif self.method is ProjectedGradient:
            multistart = replace(multistart, keeps_supplies=True)
        return self._set(multistart)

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
            beam_widths=beam_widths(choices),
            seed=self.options.seed,
        )
        return self._set(search)
