"""Handing out work, gathering and stopping. Only this imports mpi4py."""
