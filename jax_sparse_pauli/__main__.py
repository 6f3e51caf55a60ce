"""`python -m jax_sparse_pauli`, and the `main` that the installed command calls."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
