"""The optional packages, without which an example is skipped."""

import importlib.util
import re

EXTRAS = ["qiskit", "pennylane", "cirq", "openfermion", "netket", "qutip", "matplotlib"]


def missing_extras(code):
    """Those that `code` imports, and that are not installed."""
    imported = (extra for extra in EXTRAS if re.search(rf"(import|from) {extra}\b", code))
    return [extra for extra in imported if importlib.util.find_spec(extra) is None]
