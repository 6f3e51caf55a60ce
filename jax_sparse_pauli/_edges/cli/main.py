"""Where the script of an editable install of the first release looks for the command."""

from jax_sparse_pauli.__main__ import main

__all__ = ["main"]
