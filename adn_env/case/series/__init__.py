"""Reading tables of time series: their layouts, stamps, clocks and gaps. `case/profiles.py` puts it together."""
