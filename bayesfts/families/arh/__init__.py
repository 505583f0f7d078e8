"""The componentwise ARH(1)."""
