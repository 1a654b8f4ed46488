"""Text and plots, from plain records."""
