"""From a cloud, and the cameras that saw it, to a manifold mesh."""
