"""What a model, a form and a prediction are, and their registries."""
