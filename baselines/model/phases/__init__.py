"""The flow block for a case with phases. Its size follows the switches and the limits that bind, and not the buses.

surveys.py   the simulator's own dispatch of each topology that the Frame gives
nodes.py     the network with a node for each zone between switches
zoning.py    the Frame over those nodes, with like loads merged
balance.py   the balance of power over those zones
limits.py    rows for the voltages and currents that a solution breaks in the AC flow
"""
