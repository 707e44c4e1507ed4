"""The operating points that a study covers: scenarios, fuzzy corners, and the hours of a year."""
