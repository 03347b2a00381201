"""A client. Its SuperNode's --node-config names its `images` and its `comac-inbox`."""

from flwr.app import Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from flower_mnist import task
from sdr_comac.flower import over_the_air_mod

app = ClientApp(mods=[over_the_air_mod])  # The client's one changed line.


@app.train()
def train(message: Message, context: Context) -> Message:
    images = task.load(context.node_config["images"])
    model = task.train(message.content["arrays"], images, context.run_config["local-steps"])
    metrics = MetricRecord({"num-examples": len(images[1])})
    return Message(RecordDict({"arrays": model, "metrics": metrics}), reply_to=message)
