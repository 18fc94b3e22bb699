"""The papers' experiments, the jigsaw solver, and benchmarks against COLMAP."""
