"""The numerics that turn queries into terms."""
