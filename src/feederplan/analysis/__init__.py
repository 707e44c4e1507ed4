"""The questions that users ask, built on flows and searches."""
