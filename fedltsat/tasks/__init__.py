"""What is learned: the model, a satellite's data, the loss and the test."""
