"""What can be concluded from a fit: intervals, differences, slopes and diagnostics."""
