"""Fine-tune the built-in model on a user's own labels."""
