"""What every analysis of orbits rests on: starts, steps, seasons and linearisation."""
