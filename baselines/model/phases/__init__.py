"""The flow block for a case with phases. Its size follows the switches and the limits that bind, and not the buses.

surveys.py   the simulator's own dispatch of each topology that the Frame gives
zoning.py    the Frame over the zones between switches, with like loads merged
balance.py   the balance of power over those zones
limits.py    rows for the voltages and currents that a solution breaks in the AC flow
"""
