"""Threads, heaps, devices, JAX primitives and optional imports."""
