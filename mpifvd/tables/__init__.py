"""Tables for people and programs: columns, rounding, text, pandas and xarray."""
