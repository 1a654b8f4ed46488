"""What every layer needs: arrays, checks, errors, limits, tolerances and progress."""
