"""The settings of Newton's method, which all of its parts read."""

from dataclasses import dataclass

from epiplan.solvers.structure.blocks import WHOLE


@dataclass(frozen=True)
class Settings:
    """docs/solving.md says what each heuristic among them buys."""

    blocks: str = WHOLE  # the name of one of the problem's divisions of its derivatives
    iterations: int = 300  # at most, at an effort of 1
    patience: int = 25  # iterations without a gain, likewise
    products: int = 20  # with the exact matrix, at most, for one solve
    accuracy: float = 0.015  # of a solve
    correctors: int = 2  # of the centrality, at most, for one step
    adapts_damping: bool = True  # in each block, by how far its step could go
    closing_steps: int = 8  # at most, to bring an unfinished plan within the limits
