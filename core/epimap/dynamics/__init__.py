"""What the analyses share: a model's orbits, their stability and where they end."""
