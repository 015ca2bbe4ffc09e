"""Which of XLA's options suit a program. They matter most with the flag that `cli/process.py` sets."""

import math
import re
from collections.abc import Iterator
from itertools import combinations

Options = dict[str, str | bool]

# XLA's older emitters compile in two thirds of the time, and only they can make one kernel of a whole scan.
_WHOLE_SCANS: Options = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
# Inside such a kernel a product of matrices is a plain loop, up to twenty times slower than the library's.
_LIBRARY_PRODUCTS: Options = {"xla_disable_hlo_passes": "small-while-loop-hoisting"}
_LARGE_PRODUCT = 100_000  # multiplications


def options_for(stablehlo: str) -> Options:
    """Chooses the options for a program, given as text, by whether it multiplies large matrices."""
    product_types = re.findall(r"stablehlo\.dot_general .* : (.*)", stablehlo)
    if any(_multiplications(types) > _LARGE_PRODUCT for types in product_types):
        return _LIBRARY_PRODUCTS
    return _WHOLE_SCANS


def fallbacks(options: Options) -> Iterator[Options]:
    """Yields the sets of options to try: all, and then ever fewer. XLA refuses an unknown one before any work."""
    for count in range(len(options), 0, -1):
        yield from map(dict, combinations(options.items(), count))


def _multiplications(types: str) -> float:
    """Estimates a matrix product's multiplications from its three types, each such as `tensor<4x75xf64>`.

    Each length is in two of the three shapes, hence the root. A batch is in all three, and so counts for more.
    """
    lengths = [int(length) for length in re.findall(r"(\d+)x", types)]
    return math.sqrt(math.prod(lengths))
