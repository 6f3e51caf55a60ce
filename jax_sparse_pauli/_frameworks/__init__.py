"""Conversions to and from quantum frameworks. Each keeps the matrix, and drops no small term."""
