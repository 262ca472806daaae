"""The planners' optimisation model: Pyomo blocks, one for each family of constraints."""
