"""What every route shares: the server, middleware, errors and replies."""
