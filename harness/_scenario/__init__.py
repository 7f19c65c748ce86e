"""What is tested: the inputs, the margin and the declarations."""
