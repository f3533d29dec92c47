"""What a unit is like, from its currents and its sounds."""
