"""The diagonal metric in which steps are measured. It serves arrays and a kernel's symbols alike."""

from typing import Generic, NamedTuple

from epiplan.arrays import T


class Scaling(NamedTuple, Generic[T]):
    """What is known of each unknown's own cost, apart from its effect on the future."""

    curvature: T
    direct_gradient: T
    span: T  # the range that it may move in
    floor: T  # keeps the metric positive where nothing else does


def metric(scaling: Scaling[T], gradient: T) -> T:
    """An estimate of the Hessian's diagonal.

    It is the curvature of each unknown's own cost, plus its cost and benefit over its range, which is all that a
    linear cost has to go by.
    """
    cost: T = abs(scaling.direct_gradient)
    benefit: T = abs(gradient - scaling.direct_gradient)
    return scaling.curvature + (cost + benefit) / scaling.span + scaling.floor
