"""Satellites in containers: keys, the compose file, each node's data, and the ground's service."""
