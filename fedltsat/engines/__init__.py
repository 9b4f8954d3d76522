"""Where the two apps run: in this process, or in Flower's simulation on Ray."""
