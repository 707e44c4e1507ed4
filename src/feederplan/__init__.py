"""Where on a distribution feeder to connect devices, and how large."""
