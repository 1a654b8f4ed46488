"""What is minimised: a criterion, over a closed set of ``d``, computed by a smoother."""
