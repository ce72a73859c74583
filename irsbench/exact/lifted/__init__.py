"""The lifted bound: a polynomial above each row, and one eigenvalue problem whose order is free of M."""
