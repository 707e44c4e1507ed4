"""Feeders that are solved as one phase."""
