"""The few terms that approximate a sampled source, by subspace pursuit.

`growth` reads more folds into the `sketch`, in which `pursuit` finds and fits terms. `seeds` gives
it strings that are near no known one. `plan` cuts the terms, and `measure` compares them with rows
that the fit has not seen. docs/algorithm.md explains the method.
"""
