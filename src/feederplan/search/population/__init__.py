"""The published population methods. Each sees only a box of numbers, scored in batches."""
