"""OpenDSS models, through the real engine in a process of its own."""
