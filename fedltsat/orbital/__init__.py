"""Orbits and stations -> passes -> who talks when, and through whom. Times are Unix milliseconds."""
