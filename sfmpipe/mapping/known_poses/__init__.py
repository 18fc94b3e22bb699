"""Known poses: checking them against the photos, and bringing a model to them."""
