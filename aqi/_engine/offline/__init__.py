"""The offline solvers and the upper bound. Start with `solver.py`, which calls the others in stages."""
