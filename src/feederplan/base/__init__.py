"""What every other room needs: errors, array types, options, runs and the compiler."""
