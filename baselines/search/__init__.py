"""Local search on the compiled projection. It finds the candidates that the Pyomo models start from."""
