"""Sums as figures and as HTML."""
