"""A lower bound on the loss of every plan. docs/proof.md gives the argument and its symbols."""
