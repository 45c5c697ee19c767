"""A folder for each question, with its request, its result and its method."""
