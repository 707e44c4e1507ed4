"""Readers that turn files into feeders."""
