"""Reading a user's initial fields and tables of the potential."""
