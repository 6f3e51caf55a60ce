"""A sum as a matrix and on states, a slice at a time. A slice is the terms that share an X part.

The work within a slice is in `action`. The loop over slices has two forms: NumPy's knows the
strings and arranges its memory by them, and JAX's finds the slices as it runs.
"""
