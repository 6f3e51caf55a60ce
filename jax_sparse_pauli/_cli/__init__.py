"""The command `jax-sparse-pauli`."""
