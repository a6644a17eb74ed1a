"""Checks that need the physics, the list of work, one trajectory, convergence and cost."""
