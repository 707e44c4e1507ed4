"""A study on a feeder, as a problem that scores batches of plans and verifies one."""
