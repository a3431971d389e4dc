"""Fitted models: an artefact in, a `Distribution` out. Nothing here needs the training extra."""
