"""Flower's training updates, averaged in the air. It needs `pip install 'sdr-comac[flower]'`.

An update is what a client's training has changed in the model. Flower carries the model to the
clients, and their metrics back.
"""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_comac import ComacError, FusionCenter, Result, submit

try:
    from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Message, MetricRecord
    from flwr.clientapp.typing import ClientAppCallable
    from flwr.serverapp import Grid
    from flwr.serverapp import strategy as strategies
except ImportError as error:
    raise ImportError(f"{error}: pip install 'sdr-comac[flower]'") from error

__all__ = ["OverTheAir", "over_the_air_mod"]

log = logging.getLogger("flwr")  # Flower shows this log to whoever started the run.

_INBOX, _RUN, _ROUND, _SENDER = "comac-inbox", "comac-run", "comac-round", "comac-sender"
_NEED_SINGLE_UPDATES = (
    *(strategies.Bulyan, strategies.FedMedian, strategies.FedTrimmedAvg, strategies.MultiKrum),
    *(strategies.FedXgbBagging, strategies.FedXgbCyclic, strategies.QFedAvg),
)
_Arrays = dict[str, NDArray[Any]]


def over_the_air_mod(message: Message, context: Context, call_next: ClientAppCallable) -> Message:
    """A client mod that takes the arrays out of a training reply, and submits their update.

    The node's inbox is `comac-inbox` in the SuperNode's `--node-config`. Put this mod first, so
    that it sees what the others have made of the reply. Messages that do not come from
    `OverTheAir`'s training pass unchanged.
    """
    config = next((c for c in message.content.config_records.values() if _RUN in c), None)
    if config is None:
        return call_next(message, context)
    if _INBOX not in context.node_config:
        raise ComacError(f"start this SuperNode with --node-config '{_INBOX}=\"PATH\"'")
    run, round_number = int(str(config[_RUN])), int(str(config[_ROUND]))
    model = _as_numpy(message.content.array_records[_only_arrays(message)])
    reply = call_next(message, context)
    if reply.has_error():
        return reply
    key = _only_arrays(reply)
    trained = _as_numpy(reply.content.array_records[key])
    for name in sorted(model.keys() | trained.keys()):
        sent, got = (each[name].shape if name in each else "absent" for each in (model, trained))
        if sent != got:
            raise ComacError(f"array {name!r} is {sent} in the model, but {got} in the reply")
    update = _as_vector(trained, model) - _as_vector(model, model)
    node = submit(str(context.node_config[_INBOX]), round_number, update, run=run)
    del reply.content[key]
    reply.content[_SENDER] = ConfigRecord({"node": node, "arrays": key})
    return reply


class OverTheAir(strategies.Strategy):
    """A strategy that gets the clients' weighted mean from the air, and leaves the rest to another.

    Args:
        strategy: `FedAvg`, or one that builds on its mean, such as `FedProx` or `FedAdam`.
        flowgraph, **network: As `FusionCenter` takes them. The model sets function and length.
        symbols_per_value: From 2. The error's variance falls in proportion.
        tries: How often a round is computed before it is skipped.
    """

    def __init__(
        self,
        strategy: strategies.FedAvg,
        flowgraph: str | os.PathLike[str] | None = None,
        *,
        symbols_per_value: int = 4,
        tries: int = 3,
        **network: Any,
    ) -> None:
        if not isinstance(strategy, strategies.FedAvg) or isinstance(
            strategy, _NEED_SINGLE_UPDATES
        ):
            raise ComacError(f"the air gives only a mean, and {type(strategy).__name__} needs more")
        if symbols_per_value < 2 or tries < 1:
            raise ComacError("symbols_per_value must be 2 or more, and tries 1 or more")
        self._strategy, self._flowgraph, self._network = strategy, flowgraph, network
        self._symbols_per_value, self._tries = symbols_per_value, tries
        self._center: FusionCenter | None = None
        self._model: _Arrays = {}
        self._asked: set[int] = set()
        self._weights: dict[str, float] = {}
        """An absent client's stays, as every change costs air time."""

    def start(self, *args: Any, **kwargs: Any) -> strategies.Result:
        """Train as any strategy does, and then release the radio."""
        try:
            return super().start(*args, **kwargs)
        finally:
            center, self._center, self._weights = self._center, None, {}
            if center:
                center.close()

    def summary(self) -> None:
        log.info("\t├──> Over the air, at %d symbols per value", self._symbols_per_value)
        self._strategy.summary()

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        self._model = _as_numpy(arrays)
        self._center = self._center or self._open()
        config = ConfigRecord({**config, _RUN: self._center.run, _ROUND: server_round})
        messages = list(self._strategy.configure_train(server_round, arrays, config, grid))
        self._asked = {message.metadata.dst_node_id for message in messages}
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        center = self._center
        assert center is not None, "configure_train comes first"
        senders = self._senders(replies, center.names)
        result, tried = self._compute(center, server_round, senders)
        metrics = MetricRecord({"air-tries": len(tried), "air-applied": 0})
        metrics["air-time-s"] = float(sum(each.air_time_s for each in tried))
        absent = set(result.missing) if result else set(senders)
        used = [reply for node, reply in senders.items() if node not in absent]
        missing = sorted(self._asked - {reply.metadata.src_node_id for reply in used})
        metrics["air-missing"], metrics["air-missing-ids"] = len(missing), missing
        if result is None:
            log.warning("round %d is skipped: the air gave no sound mean", server_round)
            return None, metrics
        if missing:
            nodes = [node for node in center.names if node in absent or node not in senders]
            log.warning("round %d lacks clients %s, and nodes %s", server_round, missing, nodes)
        # The strategy averages the replies, so each is given the mean.
        mean = _as_record(_as_arrays(result.array(), self._model))
        for reply in used:
            reply.content[str(reply.content.config_records.pop(_SENDER)["arrays"])] = mean
        arrays, own_metrics = self._strategy.aggregate_train(server_round, used)
        half_widths = (result.array("high") - result.array("low")) / 2
        metrics["air-error"] = float(np.sqrt(np.mean(half_widths**2)))
        metrics.update(own_metrics or {})
        if arrays is None:
            return None, metrics
        metrics["air-applied"] = 1
        new = _as_numpy(arrays)
        trained = {name: new[name].astype(self._model[name].dtype) for name in _sent(self._model)}
        return _as_record(self._model | trained), metrics

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        return self._strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        return self._strategy.aggregate_evaluate(server_round, replies)

    def _open(self) -> FusionCenter:
        if fixed := sorted(self._model.keys() - set(_sent(self._model))):
            log.warning("arrays of integers or booleans keep the server's values: %s", fixed)
        length = len(_as_vector(self._model, self._model))
        keys: dict[str, Any] = {"function": "vector_mean", "scheme": "ofdm", "length": length}
        keys["symbols"] = self._symbols_per_value * length
        return FusionCenter(self._flowgraph, **(self._network | keys))

    def _senders(self, replies: Iterable[Message], members: list[str]) -> dict[str, Message]:
        """Return the replies of the clients that have submitted an update, by their nodes."""
        senders: dict[str, Message] = {}
        for reply in replies:
            client = reply.metadata.src_node_id
            if reply.has_error():
                log.warning("client %d has failed: %s", client, reply.error.reason)
            elif _SENDER not in reply.content:
                log.warning("client %d is left out: its app lacks over_the_air_mod", client)
            else:
                node = str(reply.content.config_records[_SENDER]["node"])
                if node in senders or node not in members:
                    raise ComacError(
                        f"client {client} submits to the node {node!r}, but each client needs one "
                        f"of its own among {members}"
                    )
                senders[node] = reply
        return senders

    def _compute(
        self, center: FusionCenter, server_round: int, senders: Mapping[str, Message]
    ) -> tuple[Result | None, list[Result]]:
        """Return a sound mean of these clients' updates alone, if there is one, and every try."""
        self._weights |= {node: self._weight(reply) for node, reply in senders.items()}
        tried: list[Result] = []
        if not any(self._weights[node] for node in senders):
            return None, tried
        for _ in range(self._tries):
            try:
                result = center.compute(server_round, self._weights)
            except ComacError as error:  # A lost radio is opened again by the next try.
                log.warning("round %d cannot be computed: %s", server_round, error)
                continue
            # A node that stays silent is left out. It takes two tries to tell that from a fade.
            has_left = result.reasons == ["nodes_lost"] and any(
                earlier.missing == result.missing for earlier in tried
            )
            tried.append(result)
            if result.status != "ok":
                log.warning("round %d is %s: %s", server_round, result.status, result.reasons)
            if result.value is None:
                continue
            heard = {node for node, weight in self._weights.items() if weight} - {*result.missing}
            if unannounced := sorted(heard - senders.keys()):
                log.warning("round %d: no reply came for what %s sent", server_round, unannounced)
                self._weights |= dict.fromkeys(unannounced, 0.0)
            elif result.status == "ok" or has_left:
                return result, tried
        return None, tried

    def _weight(self, reply: Message) -> float:
        key = self._strategy.weighted_by_key
        for metrics in reply.content.metric_records.values():
            if isinstance(weight := metrics.get(key), int | float):
                return weight
        raise ComacError(f"client {reply.metadata.src_node_id} gives no number for {key!r}")


def _only_arrays(message: Message) -> str:
    keys = list(message.content.array_records)
    if len(keys) != 1:
        raise ComacError(f"a training message needs one ArrayRecord, not {len(keys)}")
    return str(keys[0])


def _as_numpy(record: ArrayRecord) -> _Arrays:
    return {name: array.numpy() for name, array in record.items()}


def _as_record(arrays: _Arrays) -> ArrayRecord:
    return ArrayRecord({name: Array(np.asarray(array)) for name, array in arrays.items()})


def _sent(model: _Arrays) -> list[str]:
    """Return the names of the arrays that go over the air, in the order in which they do."""
    return sorted(name for name, array in model.items() if array.dtype.kind in "fc")


def _wide_type(array: NDArray[Any]) -> np.dtype[Any]:
    return np.dtype(np.complex128 if np.iscomplexobj(array) else np.float64)


def _as_vector(arrays: _Arrays, model: _Arrays) -> NDArray[np.float64]:
    """Join arrays that are shaped like the model's. A complex value is two components."""
    parts = [arrays[name].astype(_wide_type(model[name])).ravel() for name in _sent(model)]
    if not any(part.size for part in parts):
        raise ComacError("the model has no floating-point values to train")
    return np.concatenate([part.view(np.float64) for part in parts])


def _as_arrays(update: NDArray[np.float64], model: _Arrays) -> _Arrays:
    """Return the model with an update added."""
    arrays, start = dict(model), 0
    for name in _sent(model):
        old = model[name].astype(_wide_type(model[name]))
        stop = start + old.nbytes // update.itemsize
        arrays[name] = old + update[start:stop].view(old.dtype).reshape(old.shape)
        start = stop
    return arrays
