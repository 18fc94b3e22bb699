"""The work of `sfmpipe-colmap`: COLMAP's commands, done by our stages and solvers.

The extractor, the matcher and the mapper are one run that stops twice, and goes on from its cache. Each stop
writes what it has to the database. The mapper imports the database only where it holds more than that.
"""
