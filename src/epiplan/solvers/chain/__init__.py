"""From a problem to the stages that solve it. Nothing outside this folder chooses a method by a problem's size.

From the outside in, a chain has these stages, each only if the problem calls for it:

    differential-evolution    decided parameters
      beam-search             tiers
        basin-hopping         triggers that follow the epidemic
          smoothing           kinks
            recombination     several optima, on a map that is small enough
              multistart      always
                local-search  always: a local method, and then `restoration` to within the limits

`polish` hands what one method leaves unfinished to a second.

Sizes are in nominal seconds of work (see `solvers/budget.py`).
"""
