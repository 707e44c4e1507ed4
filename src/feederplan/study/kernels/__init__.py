"""Compiled parts of the problem."""
