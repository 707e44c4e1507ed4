"""What is asked of a feeder, and the problem that scores plans against it."""
