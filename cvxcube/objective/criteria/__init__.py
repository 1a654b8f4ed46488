"""What is minimised over ``d``, with a file for each criterion."""
