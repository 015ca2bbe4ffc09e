"""Turns NumPy code into machine code, with its derivatives. It knows nothing of epidemics.

A function is run once on symbols, which records a graph. `schedule.py` fuses that into loops, and LLVM compiles each
distinct loop once. That takes hundredths of a second, where a general compiler takes longer than most searches.
"""
