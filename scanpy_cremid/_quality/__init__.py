"""What is wrong with the input or the fit, in words."""
