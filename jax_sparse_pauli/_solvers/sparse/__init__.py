"""The sparse decoder: pure steps on an immutable state. docs/algorithm.md has the proofs."""
