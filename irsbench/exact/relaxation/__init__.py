"""The semidefinite relaxation: its bound, and a low-rank solver that chooses the bound's weights."""
