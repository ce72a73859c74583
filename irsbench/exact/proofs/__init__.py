"""Recording what a search used, for `check_proof.py` to check."""
