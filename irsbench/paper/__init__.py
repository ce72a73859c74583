"""The experiments of Yu, Xu and Schober (2020)."""
