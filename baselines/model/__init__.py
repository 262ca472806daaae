"""The planners' optimisation model: Pyomo blocks, one for each family of constraints.

Start at `build.py`. A `Frame` says what to model, `build` makes the `Model`, a `Session` solves it, and a `Plan` holds
the solution. Each block states its constraints, with their numbers in these papers and where it departs from them:

    Xin et al. (2022)              Energies 15, 3096
    the mobile storage paper       Frontiers in Energy Research, doi:10.3389/fenrg.2022.1024282
    Sekhavatmanesh and Cherkaoui   "A Multi-Step Reconfiguration Model for Active Distribution Network Restoration
                                   Integrating DG Start-Up Sequences"
    Wan et al. (2022)              CSEE JPES, doi:10.17775/CSEEJPES.2021.08050

In the equations t is a period, h its length in hours, and a line runs from bus i to bus j. Powers, energies and
impedances are in per unit of `Model.base_kva` unless their name gives a unit.

Among equally good plans, which one a solver finds depends on the order of the blocks, variables and rows. So a change
of that order can change results, though the model is the same.
"""
