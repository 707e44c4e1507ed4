"""The harmonic flow, which follows a fundamental flow and does not act back on it."""
