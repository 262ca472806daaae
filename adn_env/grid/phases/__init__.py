"""The network of a case with phases: its matrices, its AC flow with controls, and its linear model.

parts.py      the admittances of segments and transformers
circuit.py    a case as a Circuit
wires.py      finding conductors in an island
tracing.py    which conductors a reference reaches
factors.py    the island's admittance matrix, factored along the tree
loads.py      how a load follows its voltage
controls.py   regulators and capacitor controls
flow.py       the AC flow, and its results
linear.py     the linear model, as rows of the dispatch LP
offsets.py    how that model learns from the AC flow
island.py     one island's flow and limits, for a planner
tangent.py    the linear model for a planner, in which loads and taps follow the voltage
"""
