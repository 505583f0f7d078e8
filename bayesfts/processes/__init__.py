"""What all dynamics share: the interface and the noise, in NumPy, batched over draws."""
