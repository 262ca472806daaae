"""What each kind of device is and does, a file for each. `steps.py` calls them all at each stage of an episode."""
