"""Passes without samples: what a receiver would make of nodes that behave as they are told to."""

import numpy as np

from sdr_comac.config.load import load_flowgraph
from sdr_comac.fusion.causes import RESPONSES, Learner, diagnose
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.measurement import Look, Measurement
from sdr_comac.fusion.nodes import NodeTable
from sdr_comac.fusion.presence import Answers, Presence
from sdr_comac.fusion.scheduler import Scheduler
from sdr_comac.launcher.setup import Setup
from sdr_comac.link.answers import FIGURE_QUESTIONS, Figures
from sdr_comac.link.presence import Report
from sdr_comac.scheme.signals import Observation

NOISE = 1 / 3000


def presence_of(gains, reports=None, joining=False):
    """A gain of 0 is a node that is not heard. `reports` maps nodes to what they say."""
    gains, said = np.asarray(gains, float), np.zeros(len(gains), int)
    for node, report in (reports or {}).items():
        said[node] = report
    counts = np.bincount(said[gains > 0], minlength=len(Report)).astype(float)
    counts[Report.JOINING] = joining
    return Presence(
        heard=gains > 0,
        sent=(gains > 0) & (said < Report.NO_READING),
        reports=said,
        counts=counts,
        cut=False,
        gains=np.stack([gains, gains]),
        noise=NOISE,
        foreign=np.zeros(2),
    )


def look_of(part, presence, faults=(), **fields):
    """A look whose slots each hold a sum of 1, unless `fields` of the observation say otherwise."""
    fields = {"values": np.ones(part.query.num_slots)} | fields
    nodes, members = float(presence.sent.sum()), np.ones(len(presence.sent), bool)
    seen = Observation(query=part.query, nodes=nodes, senders=presence.sent, **fields)
    return Look(
        part=part, observation=seen, faults=faults, presence=presence, members=members, air_time_s=0
    )


class Bench:
    """A scheduler and a table. Each node has an uplink `offsets_db`, and -inf if it is off."""

    def __init__(self, offsets_db, **keys):
        overrides = {f"network.{key}": value for key, value in keys.items()}
        setup = Setup.of(load_flowgraph(None, overrides | {"network.nodes": len(offsets_db)}))
        self.link, self.schemes = setup.link, setup.schemes
        self.offsets_db, self.headroom_db = np.array(offsets_db, float), 20.0
        self.table, self.time_s, self.round = NodeTable(self.link.names), 0.0, 0
        self.scheduler = Scheduler(self.link, self.schemes, self.table, 20.0, {})

    def run(self, plan, faults=(), reports=None, joining=False, double_picks=0):
        beacon, table = plan.beacon, self.table
        asked = np.full(beacon.num_nodes, beacon.for_everyone)
        asked[[call.node for call in beacon.calls]] = True
        awaited = asked & table.attendance.awaited
        table.note_calls(beacon)
        gains = 10 ** ((self.offsets_db + table.correction_db) / 10)
        presence = presence_of(np.where(asked & (gains > 0.004), gains, 0), reports, joining)
        cause, self.time_s = diagnose(faults, presence, awaited), self.time_s + 0.01
        belief, learners = table.weigh(presence, self.time_s), RESPONSES[cause].learners
        if Learner.ATTENDANCE in learners:
            table.attendance.note(self.round, asked, presence.heard, bool(beacon.parts))
        if Learner.GAINS in learners:
            table.learn_answers(beacon, presence, self._answers(beacon, double_picks))
            table.learn_gains(belief, presence)
        lengths = dict.fromkeys(("quiet", "slack", "search", "margin"), 0)
        exchange = Exchange(
            frame=beacon.encode(),
            samples=np.zeros(0, np.complex64),
            **{f"{name}_samples": length for name, length in lengths.items()},
            time=0,
            timed=True,
            unit_power=1.0,
            air_time_s=0.0,
        )
        measured = Measurement(
            exchange=exchange,
            windows=(),
            noise=1.0,
            faults=faults,
            cause=cause,
            absent=awaited & ~presence.heard,
            presence=presence,
            looks=[look_of(part, presence, faults) for part in beacon.parts],
        )
        self.scheduler.learn(plan, measured)
        return measured

    def call_the_roll(self, **how):
        """Make the calls that are due, and return how many passes that took."""
        enrolment, passes = self.scheduler.enrolment, 0
        while calls := enrolment.invitations() or enrolment.settlements():
            for plan in self.scheduler.sweep(calls):
                self.run(plan, **how)
                passes += 1
        return passes

    def _answers(self, beacon, double_picks):
        if not beacon.questions:
            return None
        figures = (
            Figures(self.headroom_db, 30, 0) if FIGURE_QUESTIONS[0] in beacon.questions else None
        )
        return Answers(np.full(len(beacon.calls), double_picks), [figures] * len(beacon.calls))
