"""What a small change to an orbit does."""
