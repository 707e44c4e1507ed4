"""Compiled power flows. They take and fill arrays, and allocate nothing."""
