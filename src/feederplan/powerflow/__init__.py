"""Batched power-flow solvers behind one interface."""
