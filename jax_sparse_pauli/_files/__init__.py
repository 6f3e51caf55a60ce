"""Reading matrices from files, and saving and loading terms."""
