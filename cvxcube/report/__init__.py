"""Text, tables and plots of results."""
