"""From a recipe and an archive to a model. Start reading at `train`."""
