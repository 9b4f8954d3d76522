"""Where things are, and what they can see: propagation, passes, planes and lines of sight."""
