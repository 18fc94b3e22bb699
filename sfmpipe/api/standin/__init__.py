"""The work of `sfmpipe-colmap`: COLMAP's commands, done by our stages and solvers.

The extractor and the mapper are one run that stops at the view graph, and goes on from its cache. The mapper
imports the database only where it holds more than the extractor and a matcher put there.
"""
