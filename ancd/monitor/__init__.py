"""Whether the loop behaves as modelled, and what has happened if not. All of it works on arrays alone."""
