"""A policy as one user's function, compiled."""
