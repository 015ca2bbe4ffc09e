"""The heuristics of the solving chain, and how to turn each one off."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

from epiplan.solvers.stage import Stage


class Heuristic(NamedTuple):
    stage: str  # it can matter only in a case where this stage runs
    words: str
    off: dict  # the settings that turn it off, by stage

    def is_in(self, chain: Stage, ran: Container[str]) -> bool:
        """Whether a search with this chain, in which these stages ran, may have used it."""
        return self.stage in ran and any(
            getattr(stage, name) != value
            for stage in _stages(chain)
            for name, value in self.off.get(stage.name, {}).items()
        )


def _stages(outer: Stage) -> Iterator[Stage]:
    """A stage, and all that it calls."""
    yield outer
    for inner in vars(outer).values():
        for each in inner if isinstance(inner, tuple) else [inner]:
            if isinstance(stage := getattr(each, "method", None) if isinstance(each, tuple) else each, Stage):
                yield from _stages(stage)


def _field(stage: str, words: str, **off: object) -> Heuristic:
    """One that is turned off by fields of its own stage."""
    return Heuristic(stage, words, {stage: off})


HEURISTICS = {
    "rescaling": _field("lbfgs", "Renewing the preconditioner", rescale_at=(0,)),
    "momentum": _field("projected-gradient", "Momentum", momentum=0.0),
    "row-scales": _field("multipliers", "A penalty scaled to each row", scales_rows=False),
    "softening": _field("multipliers", "Softening a penalty that blocks the descent", softens=False),
    "logarithms": _field("interior-point", "Ceilings in logarithms", in_logarithms=False),
    "reuse": _field("interior-point", "Reusing a Jacobian", jacobian_reach=0.0),
    "dependents": _field("interior-point", "Corrections for dependent regions", dependent_blocks=0),
    "damping": _field("interior-point", "Damping that adapts for each level", adapts_damping=False),
    "jams": _field("interior-point", "Forcing jammed regions to step", frees_jammed_blocks=False),
    "losers": _field("interior-point", "Dropping a start that is sure to lose", drops_losers=False),
    "closing": _field("interior-point", "Closing steps that aim inside the limits", closing_steps=0),
    "gmres": _field("newton", "GMRES on the exact matrix", products=0),
    "correctors": _field("newton", "Correctors of the centrality", correctors=0),
    "block-damping": _field("newton", "Damping that adapts for each block", adapts_damping=False),
    "newton-closing": _field("newton", "Closing steps", closing_steps=0),
    "recombination": _field("recombination", "Recombining the starts' best parts", allowance=0.0),
    "smoothing": _field("smoothing", "Rounding the kinks", widths=()),
    "exchanges": _field("beam-search", "Exchanges between places", exchanges=0),
    "descent": _field("restoration", "The descent on the worst excess", targets=0),
    "stall": _field("local-search", "Stopping when the gain is too slow", stops_when_slow=False),
    "polish": _field("polish", "The polish", allowance=0.0, rescues=False),
    "rescue": _field("polish", "No limit on it where the first start fails", rescues=False),
    "one-start": _field("multistart", "Any start after the first", starts=1),
    "further-starts": _field("multistart", "Those that are made only while work is left", further_allowance=0.0),
    "hopping": _field("basin-hopping", "Basin hopping", patience=0),
    "block-sweeps": _field("basin-hopping", "Descending block by block", sweeps=0),
    "cost-to-go": _field("beam-search", "Varying the cost to go", varies_cost_to_go=False),
    "repricing": _field("beam-search", "Prices at the plan in hand", reprices=0.0),
    "repairs": _field("beam-search", "Repairs", repairs=0),
    "small-steps": _field("beam-search", "Descents by small steps, and fresh passes", small_steps_above=math.inf),
    "branching": _field("branch-and-bound", "Branch and bound", allowance=0.0),
    "compass": _field("differential-evolution", "The compass search", first_step=0.0),
}
