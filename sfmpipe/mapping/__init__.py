"""From the view graph to a model: positioning, triangulation, PnP, bundle adjustment and alignment."""
