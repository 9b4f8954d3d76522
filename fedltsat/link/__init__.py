"""Vector -> compress -> bytes -> vector, with error feedback and a protocol that survives loss.

Uplink is satellite to ground, and downlink is ground to satellite, as in the paper.
"""
