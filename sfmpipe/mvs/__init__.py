"""Multi-view stereo: depth maps, their fusion, and meshing."""
