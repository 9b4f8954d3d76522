"""Plans: the real schedule, flown on sizes and times alone. Nothing here needs PyTorch, Flower or data."""
