"""A result's figures. Matplotlib is loaded when the first is drawn."""
