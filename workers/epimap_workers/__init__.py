"""Jobs: their store, the one function that runs a chunk, and the pools that call it."""
