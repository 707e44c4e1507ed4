"""Compiled parts of the proof."""
