"""Where training cases come from, and which of their columns a method is given."""
