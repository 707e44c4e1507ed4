"""The compiled part of the unbalanced power flow."""
