"""Entry points: argument checks, the choice of method and the failure policy."""
