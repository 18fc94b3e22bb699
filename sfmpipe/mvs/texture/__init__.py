"""From a mesh and its photos to one picture that covers it (Waechter, Moehrle and Goesele, 2014)."""
