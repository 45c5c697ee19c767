"""The catalogue's families, and what is known of them in closed form."""
