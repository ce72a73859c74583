"""Counting the real operations of unchanged NumPy and PyTorch code."""
