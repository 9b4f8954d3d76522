"""The sections of a scenario: each setting's type, default, meaning and range.

A default of None is derived when a run starts.
"""
