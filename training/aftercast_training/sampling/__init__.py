"""Which cases train which fit: pools of stations and windows in time, for any method."""
