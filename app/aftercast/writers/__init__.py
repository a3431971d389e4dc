"""Tables of cases or forecasts, written in the format that a file's extension names."""
