"""How each fitted method forecasts. Its twin in `aftercast_training.methods` fits it."""
