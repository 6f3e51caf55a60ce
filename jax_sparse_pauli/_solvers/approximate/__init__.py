"""The few terms that approximate a sampled source, by subspace pursuit.

`growth` reads more folds into the `sketch`, in which `pursuit` finds and fits terms. `seeds` gives
it strings that are near no known one. `plan` chooses cuts of the terms, and `check` picks one, by
their errors on fresh rows (`measure`, `rare_rows`). docs/algorithm.md explains the method.
"""
