"""Methods that look for the best plan."""
