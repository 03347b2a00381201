"""MNIST as a Flower app."""
