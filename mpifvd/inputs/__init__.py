"""Reading a user's initial fields, potentials and measured shots."""
