"""Score dynamics for known parameters, in NumPy, batched over draws."""
