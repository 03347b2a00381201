"""The model: a softmax regression with 7850 parameters."""

from pathlib import Path

import numpy as np
from flwr.app import Array, ArrayRecord

LEARNING_RATE = 0.2

Images = tuple[np.ndarray, np.ndarray]


def load(path: str | Path) -> Images:
    with np.load(path) as file:
        return file["pixels"].astype(np.float32) / 255, file["labels"]


def blank_model() -> ArrayRecord:
    shapes = {"weights": (784, 10), "biases": (10,)}
    return ArrayRecord({name: Array(np.zeros(shape, np.float32)) for name, shape in shapes.items()})


def train(model: ArrayRecord, images: Images, steps: int) -> ArrayRecord:
    """Return the model after so many steps down the gradient."""
    (inputs, labels), weights, biases = images, model["weights"].numpy(), model["biases"].numpy()
    for _ in range(steps):
        scores = inputs @ weights + biases
        errors = np.exp(scores - scores.max(axis=1, keepdims=True))
        errors /= errors.sum(axis=1, keepdims=True)
        errors[np.arange(len(labels)), labels] -= 1
        weights = weights - LEARNING_RATE * inputs.T @ errors / len(labels)
        biases = biases - LEARNING_RATE * errors.mean(axis=0)
    return ArrayRecord({"weights": Array(weights), "biases": Array(biases)})


def accuracy_percent(model: ArrayRecord, images: Images) -> float:
    inputs, labels = images
    scores = inputs @ model["weights"].numpy() + model["biases"].numpy()
    return 100 * float(np.mean(scores.argmax(axis=1) == labels))
