"""The settings of the search over tiers, which all of its parts read."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Settings:
    """docs/solving.md says what each heuristic among them buys."""

    beam_widths: Mapping[str, int]  # by the name of each of the problem's divisions to search, with most blocks first
    allowance: float = 3.0  # nominal seconds
    patience: int = 4  # rounds in a row that gain nothing
    varies_cost_to_go: bool = True  # whether each pass weighs and shapes that estimate in another way
    reprices: float = 0.7  # the share of passes that take prices at their own plan, unless a ceiling binds
    repairs: int = 14  # passes at most, in which the blocks that break a limit choose again
    exchanges: int = 600  # that are tried in a round, where the tiers draw on a supply
    small_steps_above: float = 0.25  # of the relaxed objective: a plan dearer by this is also sought by small steps
    seed: int = 0
