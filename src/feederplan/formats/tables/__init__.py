"""One way in for every table, and feeders read from and written as tables."""
