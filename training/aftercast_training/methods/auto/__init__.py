"""`auto`: forecast out of fold with what suits the data, then weigh and calibrate on that."""
