"""One module for each kind of figure.

Its `figures` takes the ensembles' measurements, and yields nothing if they lack the data. The
figures' names begin with the module's own, or else with one of its `NAMES`.
"""
