"""The nouns: cameras, features, the view graph, tracks and the model, and scoring one against another."""
