"""Seeded results of each scheme, function and channel. `python -m tests.pins` records them anew.

Record them only for a change that is meant to move the numbers, and say so in its commit.
"""

import json
from pathlib import Path

import numpy as np

from tests.networks import Sim, temperatures

PATH = Path(__file__).with_name("pins.json")
LINEAR = "mean,sum,weighted_sum,geomean,count,norm,norm_max,max"
OTHERS = "min,median,quantile,std,variance,histogram,count_above,alarm,vote"
WEIGHTS = {"weights": [1, 2, -1, 0.5, 1]}
PARAMETERS = {"quantile": 0.8, "threshold": 21.5, "limits": (15, 30), "bins": 4}

CASES = {
    f"{channel}-{scheme}-{sequences}": (
        (4, channel, 3 if channel == "cheap" else 6),
        {"scheme": scheme, "sequences": sequences},
    )
    for channel in ("ideal", "fading", "lab", "room", "cheap")
    for scheme in ("paper", "balanced")
    for sequences in ("random", "tones")
} | {
    "linear-paper": ((5, "lab", 2), {"scheme": "paper", "function": LINEAR} | WEIGHTS),
    "linear-balanced": ((5, "lab", 2), {"function": LINEAR} | WEIGHTS),
    "others": ((5, "lab", 2), {"function": OTHERS} | PARAMETERS),
    "others-tones": ((5, "lab", 2), {"function": OTHERS, "sequences": "tones"} | PARAMETERS),
    "vector": ((3, "lab", 3), {"function": "vector_mean", "length": 3}),
    "tdma": ((5, "lab", 2), {"scheme": "tdma", "function": "mean,max,std"}),
    "shared-room": ((4, "room", 3), {"function": "mean,min,max,std"}),
    "anywhere": ((4, "anywhere", 4), {}),
    "tolerance": ((4, "lab", 4), {"tolerance": 0.05}),
    "weak": ((3, "lab", 4), {"snr_db": 3, "phases": 4, "inversion": "complex"}),
    "many-nodes": ((130, "ideal", 2), {"function": "mean,sum,max"}),
}


def run(name):
    (nodes, channel, rounds), keys = CASES[name]
    readings = temperatures(np.random.default_rng(7), rounds, nodes)
    if "length" in keys:
        readings = readings[..., None] + np.arange(keys["length"])
    results = Sim(nodes, channel, seed=5, **keys).run(readings)
    return [json.loads(result.to_json()) for result in results]


if __name__ == "__main__":
    blocks = (f'"{name}": [\n' + ",\n".join(map(json.dumps, run(name))) + "\n]" for name in CASES)
    PATH.write_text("{\n" + ",\n".join(blocks) + "\n}\n")
