"""The unbalanced power flow: current injection on a nodal matrix that is factorised once."""
