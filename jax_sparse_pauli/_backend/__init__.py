"""The two ways of running, and the machine that they run on.

In an *ordinary* call a solver's tables are NumPy arrays that grow freely, and its loops are
Python's. In a *traced* call, under `jit`, `vmap` or `grad`, they are JAX arrays of static shape in
`lax` loops. The solvers are written once, in terms of `control`, `tables` and `location`.
"""
