"""The server. It tests the model after each round, and reports what Flower has carried up."""

import json
from pathlib import Path

from flwr.app import Context, MetricRecord
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg

from flower_mnist import task
from sdr_comac.flower import OverTheAir

app = ServerApp()


class MeteredGrid:
    """A grid that notes how many bytes each round's replies hold, as they come from Flower."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self.get_node_ids = grid, grid.get_node_ids
        self.reply_bytes: list[int] = []

    def send_and_receive(self, messages, *, timeout=None):
        if not (messages := list(messages)):
            return []
        replies = list(self._grid.send_and_receive(messages, timeout=timeout))
        records = [r for reply in replies if reply.has_content() for r in reply.content.values()]
        self.reply_bytes.append(sum(record.count_bytes() for record in records))
        return replies


@app.main()
def main(grid: Grid, context: Context) -> None:
    config, metered = context.run_config, MeteredGrid(grid)
    folder, clients = Path(config["folder"]), config["clients"]
    test = task.load(folder / "test.npz")

    strategy = FedAvg(fraction_evaluate=0.0, min_train_nodes=clients, min_available_nodes=clients)
    if config["uplink"] == "air":
        strategy = OverTheAir(strategy, folder / "network.toml")  # The server's one changed line.

    result = strategy.start(
        metered,
        task.blank_model(),
        config["rounds"],
        evaluate_fn=lambda _, model: MetricRecord({"accuracy": task.accuracy_percent(model, test)}),
    )
    report = [
        {"round": number, "reply-bytes": size}
        | dict(result.evaluate_metrics_serverapp[number])
        | dict(result.train_metrics_clientapp.get(number, {}))
        for number, size in enumerate(metered.reply_bytes, 1)
    ]
    (folder / "report.json").write_text(json.dumps(report))
