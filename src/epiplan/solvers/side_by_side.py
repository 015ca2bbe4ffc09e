"""Runs two searches at once. Kernels and LAPACK let go of Python's lock, so two threads keep two cores fairly busy."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from epiplan.solvers.budget import Budget, Log

_Found = TypeVar("_Found")


def side_by_side(first: Callable[[Budget], _Found], second: Callable[[Budget], _Found], budget: Budget) -> list[_Found]:
    """What each finds. Neither sees anything of the other, so that does not depend on which is the faster."""
    since = budget.log.work
    is_abandoned = threading.Event()
    log = Log(began=budget.log.began, work=since)
    apart = replace(budget, log=log, is_interrupted=lambda: is_abandoned.is_set() or budget.is_interrupted())
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(second, apart)
        try:
            found = [first(budget), later.result()]
        finally:
            is_abandoned.set()  # so that an error need not wait for the second
    budget.log.absorb(apart.log, since)
    return found
