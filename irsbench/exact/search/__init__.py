"""The one branch-and-bound loop, for every objective and engine."""
