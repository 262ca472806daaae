"""What a seed decides: damage, repair times and forecast errors."""
