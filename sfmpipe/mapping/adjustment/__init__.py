"""Bundle adjustment: one problem, one Schur complement, and the solver and covariances that rest on it."""
