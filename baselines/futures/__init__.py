"""How `mpc` plans on sampled futures: a quick sketch proposes, and the simulator chooses."""
