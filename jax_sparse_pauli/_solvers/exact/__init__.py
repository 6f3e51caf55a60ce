"""The exact transform of Georges et al.: the Walsh-Hadamard transform of every occupied slice.

`tiles` and `stacks` read slices, a tile at a time. What becomes of a tile depends on what is asked:
`decode` and `decode_stack` keep the terms that `threshold` passes, and `coefficients` keeps
everything. `projection` reads only the slices of named strings.
"""
