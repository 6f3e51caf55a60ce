"""The sparse decoder. Start at `solver.py`; docs/algorithm.md has the proofs."""
