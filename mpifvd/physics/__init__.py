"""Pure functions of arrays and frozen parameters, in code units: m = ξ = c = ħ = gn = 1."""
