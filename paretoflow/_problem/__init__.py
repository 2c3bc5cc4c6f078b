"""One placement as a nonlinear program: objectives, limits and controls."""
