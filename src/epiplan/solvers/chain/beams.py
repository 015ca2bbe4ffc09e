"""Which divisions of the map a search over tiers takes, and how wide their beams are."""

import math

import numpy as np

from epiplan.solvers.structure.blocks import WHOLE
from epiplan.solvers.structure.choices import Choices, Division

_PASS = 0.1  # what one pass of a beam search should cost
_BEAM_WIDTHS = (128, 2**17)  # the least and the most
_BEAM_MEMORY = 3e7  # numbers


def beam_widths(choices: Choices) -> dict[str, int]:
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
