"""`auto`: try what suits the data, judge it by validation in time, and blend the best."""
