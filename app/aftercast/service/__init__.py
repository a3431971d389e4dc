"""The HTTP service. A worker holds caches, but no state of its own."""
