"""Compiled inner loops of the search. They take and fill arrays, and allocate nothing."""
