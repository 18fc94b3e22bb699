"""From pixels to the view graph: features, retrieval, matching, focal lengths and relative poses."""
