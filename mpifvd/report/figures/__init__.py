"""One module for each kind of figure.

Its `figures` takes the ensembles' measurements, and yields nothing if they lack the data.
"""
