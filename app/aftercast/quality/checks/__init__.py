"""One module for each kind of fault. Each has `find(network)`, which yields `Suspicion`s."""
