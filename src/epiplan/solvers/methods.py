"""The methods that users can name."""

from collections import ChainMap

from epiplan.solvers.local.forward_backward import ForwardBackward
from epiplan.solvers.local.interior.method import InteriorPoint
from epiplan.solvers.local.lbfgs import LBFGS
from epiplan.solvers.local.multipliers import Multipliers
from epiplan.solvers.local.newton.method import Newton
from epiplan.solvers.local.projected_gradient import ProjectedGradient
from epiplan.solvers.outer.basin_hopping import BasinHopping
from epiplan.solvers.outer.decided.method import DifferentialEvolution
from epiplan.solvers.outer.tiers.method import BeamSearch
from epiplan.solvers.stage import Stage


def _by_name(*methods: type[Stage]) -> dict[str, type[Stage]]:
    return {method.name: method for method in methods}


# Naming one of these puts it in place of the local method that the chain would pick.
LOCAL_METHODS = _by_name(LBFGS, Newton, ProjectedGradient, InteriorPoint, Multipliers, ForwardBackward)
# Each of these is in the chain whenever it accepts the problem.
OUTER_METHODS = _by_name(BasinHopping, BeamSearch, DifferentialEvolution)
METHODS = ChainMap(OUTER_METHODS, LOCAL_METHODS)
