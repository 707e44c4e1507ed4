"""The four fast methods of Motling (2022), which size one generator at one bus at a time."""
