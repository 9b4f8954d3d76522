"""Satellites in containers: the files of a deployment, and the services that its containers run."""
