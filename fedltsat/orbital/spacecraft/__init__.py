"""What a satellite carries: radios, a computer and a battery."""
