"""`OverTheAir` and its mod against real nodes. `test_flower.py` runs these without a network."""

import dataclasses

import numpy as np
import pytest
from flwr.app import (
    Array,
    ArrayRecord,
    Context,
    Error,
    Message,
    MetricRecord,
    RecordDict,
)
from flwr.clientapp import ClientApp
from flwr.serverapp.strategy import FedAvg, FedAvgM, FedMedian, Krum
from flwr.supercore.task_identity import TaskIdentity

from sdr_comac import ComacError, FusionCenter
from sdr_comac.flower import OverTheAir, over_the_air_mod
from tests.inboxes import Site, assert_is_the_mean

NAMES = "abcd"
MODEL = {
    "weights": np.full((50, 60), 5, np.float32),
    "count": np.array(7),
    "phases": np.zeros((250, 2), np.complex64).T,
    "scale": np.array(1.0),
    "half": np.zeros(100, np.float16),
    "empty": np.zeros((0, 3)),
    "mask": np.array([True, False]),
}
TRAINED = ("weights", "phases", "scale", "half")


@pytest.fixture(scope="module")
def site():
    TaskIdentity.task_id = TaskIdentity.run_id = TaskIdentity.node_id = 1
    with Site(NAMES) as running:
        yield running


def as_record(arrays):
    return ArrayRecord({name: Array(np.asarray(array)) for name, array in arrays.items()})


def as_vector(arrays):
    flat = [np.ravel(arrays[name]) for name in TRAINED]
    return np.concatenate([*(part.real for part in flat), flat[1].imag], dtype=np.float64)


class Clients:
    """A grid of four ClientApps in this process. Client k has the id 10 + k.

    Attributes:
        fates: For a round and a client's node, what goes wrong.
        updates, weights: What each round's clients have trained.
    """

    def __init__(self, site, rng, fates=None):
        self._site, self._rng, self.fates = site, rng, fates or {}
        self.updates, self.weights, self.reply_bytes, self._overdue = {}, {}, [], []
        self._app = ClientApp(mods=[over_the_air_mod])
        self._app.train()(self._train)

    def get_node_ids(self):
        return [10, 11, 12, 13]

    def send_and_receive(self, messages, timeout=None):
        replies = []
        for message in sorted(messages, key=lambda each: each.metadata.dst_node_id):
            name = NAMES[message.metadata.dst_node_id - 10]
            fate = self.fates.get((message.content["config"]["server-round"], name))
            if fate == "slow":
                self._overdue.append(message)
            elif fate == "a round behind":
                self._run(self._overdue.pop(), name)
            elif fate == "killed after submitting":
                self._run(message, name)
            else:
                replies.append(self._run(message, name))
                if fate == "node killed":
                    self._site.kill(name)
        contents = [reply.content for reply in replies if reply.has_content()]
        self.reply_bytes += [sum(r.count_bytes() for r in each.values()) for each in contents]
        return replies

    def _run(self, message, name):
        own = {"comac-inbox": str(self._site.inbox(name)), "name": name}
        try:
            return self._app(message, Context(1, 1, own, RecordDict(), {}))
        except ComacError as error:  # as a SuperNode does
            return Message(Error(2, str(error)), reply_to=message)

    def _train(self, message, context):
        key = message.content["config"]["server-round"], context.node_config["name"]
        old = {name: array.numpy() for name, array in message.content["arrays"].items()}
        new = old | {"count": old["count"] + 1000}
        for name in TRAINED:
            step = self._rng.normal(size=old[name].shape)
            if name == "phases":
                step = step + 1j * self._rng.normal(size=step.shape)
            new[name] = (old[name] + step).astype(old[name].dtype)
        self.updates[key] = as_vector(new) - as_vector(old)
        self.weights[key] = int(self._rng.choice([100, 200, 500]))
        if self.fates.get(key) == "transposed":
            new["weights"] = new["weights"].T
        if self.fates.get(key) == "diverged":
            new["scale"] = np.array(1e6)
        metrics = MetricRecord({"num-examples": self.weights[key], "loss": NAMES.index(key[1])})
        content = {"model": as_record(dict(reversed(new.items()))), "metrics": metrics}
        return Message(RecordDict(content), reply_to=message)


def train(clients, strategy, rounds):
    """Return each round's model, from the first on, and its metrics."""
    models = []

    def keep(_, record):
        models.append({name: array.numpy() for name, array in record.items()})

    result = strategy.start(clients, as_record(MODEL), rounds, evaluate_fn=keep)
    return models, result.train_metrics_clientapp


def over_the_air(site, kind=FedAvg, **keys):
    return OverTheAir(kind(fraction_evaluate=0.0, **keys), site.flowgraph, range=(-20, 20))


def assert_round_has(clients, models, number, names, rate=1.0):
    step = (as_vector(models[number]) - as_vector(models[number - 1])) / rate
    keys = [(number, name) for name in names]
    assert_is_the_mean(step, [clients.updates[k] for k in keys], [clients.weights[k] for k in keys])


def test_any_arrays_get_their_weighted_mean_and_none_goes_through_flower(site, rng, caplog):
    clients = Clients(site, rng)
    models, metrics = train(clients, over_the_air(site), 1)
    assert_round_has(clients, models, 1, NAMES)
    weights = [clients.weights[1, name] for name in NAMES]
    assert metrics[1]["loss"] == pytest.approx(np.average(range(4), weights=weights))
    assert (metrics[1]["air-applied"], metrics[1]["air-missing"]) == (1, 0)
    assert metrics[1]["air-time-s"] > 4 * 4101 / 625e3  # The subcarriers alone.
    assert 0.3 < metrics[1]["air-error"] < 2
    assert [(k, v.shape, v.dtype) for k, v in models[1].items()] == [
        (k, v.shape, v.dtype) for k, v in MODEL.items()
    ]
    assert (models[1]["count"], models[1]["mask"].tolist()) == (7, [True, False])
    assert "keep the server's values: ['count', 'mask']" in caplog.text
    assert max(clients.reply_bytes) < 100

    plain = Clients(site, rng)
    train(plain, FedAvg(fraction_evaluate=0.0), 1)
    assert min(plain.reply_bytes) > MODEL["weights"].nbytes


def test_a_strategy_builds_on_the_mean_or_is_refused(site, rng):
    clients = Clients(site, rng)
    models, _ = train(clients, over_the_air(site, FedAvgM, server_learning_rate=0.5), 1)
    assert_round_has(clients, models, 1, NAMES, rate=0.5)
    for kind in (FedMedian, Krum):
        with pytest.raises(ComacError, match=f"{kind.__name__} needs more"):
            over_the_air(site, kind)


def test_a_round_that_is_not_ok_is_tried_again_or_skipped(site, rng, caplog, monkeypatch):
    compute, troubles = FusionCenter.compute, ["radio", "noise", None, "noise", "noise", "noise"]
    results = {}

    def disturbed(center, number, weights):
        if (trouble := troubles.pop(0)) == "radio":
            raise ComacError("unplugged")
        if not results:
            results["sound"] = compute(center, number, weights)
        spoilt = {"status": "degraded", "reasons": ["interference"], "value": [9.0] * 4101}
        return dataclasses.replace(results["sound"], **spoilt) if trouble else results["sound"]

    monkeypatch.setattr(FusionCenter, "compute", disturbed)
    clients = Clients(site, rng)
    models, metrics = train(clients, over_the_air(site), 2)
    assert_round_has(clients, models, 1, NAMES)
    assert np.array_equal(as_vector(models[2]), as_vector(models[1]))
    assert [(each["air-applied"], each["air-tries"]) for each in metrics.values()] == [
        (1, 2),
        (0, 3),
    ]
    assert metrics[2]["air-time-s"] == pytest.approx(3 * results["sound"].air_time_s)
    for words in ("1 cannot be computed: unplugged", "1 is degraded: ['interf", "2 is skipped"):
        assert f"round {words}" in caplog.text


def test_a_client_that_fails_in_any_way_is_left_out_and_named(site, rng, caplog):
    fates = {
        (1, "b"): "slow",
        (2, "b"): "a round behind",
        (3, "c"): "killed after submitting",
        (4, "a"): "transposed",
        (4, "c"): "diverged",
        (5, "d"): "node killed",
    }
    clients = Clients(site, rng, fates)
    models, metrics = train(clients, over_the_air(site), 5)
    for number in range(1, 6):
        failed = [name for name in NAMES if (number, name) in fates]
        ids = [10 + NAMES.index(name) for name in failed]
        assert_round_has(clients, models, number, [name for name in NAMES if name not in failed])
        assert metrics[number]["air-missing-ids"] == ids
        assert f"round {number} lacks clients {ids}, and nodes {failed}" in caplog.text
    assert "is (50, 60) in the model, but (60, 50) in the reply" in caplog.text
    assert "but the range is -20 to 20" in caplog.text
