"""The papers' algorithms, on arrays. They know nothing of photos, files or options."""
