"""The forward walk again, compiled by numba, for long searches on the commonest graphs.

It takes one box at a time, so that a whole model stays in the processor's cache. The array code is the reference.
"""
