"""Methods for one user's gain through a surface with mutual coupling."""
