"""The algorithms, a file each. None of them knows of orbits, bytes or feedback."""
