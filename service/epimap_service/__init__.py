"""The HTTP service and the `epimap` command."""
