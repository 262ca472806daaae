"""Traffic: the cell transmission model, link times and routes."""
