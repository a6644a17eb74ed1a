"""The schema, and reading a user's file into it."""
