"""Methods for one user over many subcarriers."""
