"""The immutable, validated feeder, its topology and its per-unit form."""
