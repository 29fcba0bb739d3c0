"""Tables, configs and saved models on disk."""
