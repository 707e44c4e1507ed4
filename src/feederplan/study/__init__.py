"""What a study may say, and the reading of studies and plans."""
