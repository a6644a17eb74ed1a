"""A study's plan and checks, its list of work, resuming it, and its cost."""
