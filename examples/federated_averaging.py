"""Federated averaging over the air: six clients fit one linear model, and share no data.

Each round, every client takes a few gradient steps on its own data. All send their model updates
at once, and the fusion center gets the mean update from the received energy. The new model goes
back to the clients by any ordinary link; here it is a variable.

    python examples/federated_averaging.py
"""

import numpy as np

from sdr_comac import Network

CLIENTS, FEATURES, ROUNDS = 6, 10, 12
LOCAL_STEPS, LEARNING_RATE = 5, 0.1
MAX_UPDATE = 2.0


def local_update(model: np.ndarray, inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return how one client would change the model, within the network's range."""
    own = model.copy()
    for _ in range(LOCAL_STEPS):
        own -= LEARNING_RATE * inputs.T @ (inputs @ own - targets) / len(targets)
    return np.clip(own - model, -MAX_UPDATE, MAX_UPDATE)


def main() -> None:
    rng = np.random.default_rng(1)
    true_model = rng.normal(size=FEATURES)
    inputs = rng.normal(size=(CLIENTS, 100, FEATURES))
    targets = inputs @ true_model + 0.1 * rng.normal(size=(CLIENTS, 100))
    clients = list(zip(inputs, targets, strict=True))

    over_the_air, exact = np.zeros(FEATURES), np.zeros(FEATURES)
    print("round  status    distance from the true model: over the air, with exact averaging")
    with Network(
        nodes=CLIENTS,
        function="vector_mean",
        length=FEATURES,
        range=(-MAX_UPDATE, MAX_UPDATE),
        symbols=400 * FEATURES,
    ) as network:
        for _ in range(ROUNDS):
            result = network.compute([local_update(over_the_air, *data) for data in clients])
            if result.value is not None:
                over_the_air += result.value
            exact += np.mean([local_update(exact, *data) for data in clients], axis=0)
            distances = [np.linalg.norm(model - true_model) for model in (over_the_air, exact)]
            print(f"{result.round:5}  {result.status:8}  {distances[0]:.4f}  {distances[1]:.4f}")


if __name__ == "__main__":
    main()
