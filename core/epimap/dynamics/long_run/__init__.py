"""Where orbits end up."""
