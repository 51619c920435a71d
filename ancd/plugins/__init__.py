"""Users' own algorithms: from a Python class to functions that the engine calls."""
