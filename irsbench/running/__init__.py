"""Calling methods on a suite, here or in other processes, and resuming."""
