"""A plan and what a failure does to it. Arithmetic only: nothing here needs a solver."""
