"""The built-in observers, each in a module that is named after its setting under [output]."""
