"""What to fit: each method's options, and the papers' configurations of them."""
