"""Messages between agents, and rounds of negotiation. Expected values are by hand."""

import threading

import numpy as np
import pytest

import cosim
from support import near, values


def run(agents, duration="3min", processes=False, **sections):
    time = {"start": "2024-01-01", "duration": duration, "step": "1min"}
    entries = {name: {"devices": [], **entry} for name, entry in agents.items()}
    return cosim.run({"time": time, "agents": entries, **sections}, processes=processes)


def event(kind, agent, at, length, **more):
    return {"kind": kind, "agent": agent, "at": f"2024-01-01 {at}", "for": length, **more}


class Talker(cosim.Agent):
    """Sends the time, and records how many messages it has and the times in the first and the last."""

    to: list[str] = []

    def control(self, seen):
        bodies = [message.body for message in seen.messages] or [-1]
        seen.record(count=len(seen.messages), first=bodies[0], last=bodies[-1], at=seen.span.start)
        if self.to:
            seen.send(seen.span.start, to=self.to)


class Auctioneer(cosim.Agent):
    """Halves the interval around the price at which the bids add up to 6."""

    def negotiate(self, seen):
        if seen.round == 0:
            self._band = np.array([0.0, 16.0])
        elif not seen.messages or (total := sum(message.body["kw"] for message in seen.messages)) == 6:
            return
        else:
            self._band[int(total < 6)] = self._band.mean()
        seen.send(self._band)

    def control(self, seen):
        seen.record(price=self._band.mean(), bids=len(seen.from_children))


class Bidder(cosim.Agent):
    most_kw: float

    def negotiate(self, seen):
        for message in seen.messages:
            seen.send({"kw": self.most_kw - message.body.mean()}, to=message.sender)
            message.body[:] = 99

    def control(self, seen):
        pass


AUCTION = {
    "market_maker": {"kind": Auctioneer},
    "a": {"kind": Bidder, "parent": "market_maker", "most_kw": 7},
    "b": {"kind": Bidder, "parent": "market_maker", "most_kw": 9},
}


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_kinds_negotiate_with_each_other_and_each_gets_its_own_copy(processes):
    """16 - 2 * price = 6 at a price of 5, which takes the offers 8, 4, 6 and 5, of four messages each."""
    result = run(AUCTION, "2min", processes)
    assert (values(result, "market_maker", "price"), values(result, "market_maker", "bids")) == ([5, 5], [2, 2])
    assert (result.kpis["messages"], result.kpis["messages_lost"], result.warnings) == (32, 0, [])


def test_what_is_sent_in_the_last_round_is_lost():
    result = run(AUCTION, "1min", links={"max_rounds": 4})
    assert (values(result, "market_maker", "price"), result.kpis["messages_lost"]) == ([4], 2)
    assert "links.max_rounds" in result.warnings[0]


@pytest.mark.parametrize("processes", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_slow_peer_gets_all_messages_of_a_fast_one_and_none_early(processes):
    agents = {"slow": {"kind": Talker, "to": ["fast"]}, "fast": {"kind": Talker, "to": ["slow"], "step": "20s"}}
    result = run(agents, processes=processes)
    assert [values(result, "slow", key) for key in ("count", "first", "last")] == [
        [0, 3, 3],
        [-1, 0, 60],
        [-1, 40, 100],
    ]
    assert values(result, "fast", "last") == [-1, 0, -1, -1, 60, -1, -1, 120, -1]


def test_a_child_reads_its_parent_in_the_same_second_and_the_parent_its_child_a_step_later():
    result = run({"top": {"kind": Talker, "to": ["low"]}, "low": {"kind": Talker, "to": ["top"], "parent": "top"}})
    assert (values(result, "low", "last"), values(result, "top", "last")) == ([0, 60, 120], [-1, 0, 60])


PAIR = {"a": {"kind": Talker, "to": ["b"]}, "b": {"kind": Talker}}


@pytest.mark.parametrize("agent", ["a", "b"])
def test_an_outage_loses_only_what_is_sent_during_it(agent):
    result = run(PAIR, "4min", events=[event("link_outage", agent, "00:01", "1min")])
    assert (values(result, "b", "last"), result.kpis["messages_lost"]) == ([-1, 0, -1, 120], 1)


def test_a_delayed_message_is_overtaken_and_still_arrives():
    result = run(PAIR, "4min", events=[event("link_delay", "a", "00:00", "1min", delay="90s")])
    assert [values(result, "b", key)[2] for key in ("count", "first", "last")] == [2, 60, 0]


def test_a_peers_delayed_message_wakes_its_receiver():
    agents = PAIR | {"b": {"kind": Talker, "wake_on": "message"}}
    result = run(agents, "2min", events=[event("link_delay", "a", "00:00", "1h", delay="7s")])
    assert (values(result, "b", "at"), values(result, "b", "last")) == ([0, 7, 60, 67], [-1, 0, -1, 60])


def test_losses_follow_the_seed_and_not_the_other_agents():
    """Of 400 messages, 100 are lost, give or take 8.7."""
    options = {"duration": "400min", "links": {"loss": 0.25}}
    result, crowded = run(PAIR, **options), run({"c": {"kind": Talker, "to": ["a"]}, **PAIR}, **options)
    assert result.kpis["messages_lost"] == near(100, 30)
    assert values(result, "b", "count") == values(crowded, "b", "count")
    assert values(result, "b", "count") != values(run(PAIR, **options, seed=1), "b", "count")


def test_a_message_that_could_not_cross_a_process_is_refused():
    class Locker(cosim.Agent):
        def control(self, seen):
            seen.send({"lock": threading.Lock()}, to="b")

    with pytest.raises(cosim.RunError, match=r"a failed at .*its message to b, a dict, cannot be copied"):
        run(PAIR | {"a": {"kind": Locker}})
    assert run({"a": {"kind": Locker}, "b": {"kind": Passive, "parent": "a"}}).kpis["messages"] == 3


class Passive(cosim.Agent):
    def control(self, seen):
        seen.record(neighbours=len(seen.site.neighbours))


def test_pairs_say_who_may_talk():
    agents = {name: {"kind": Passive} for name in "abc"}
    paired = run(agents, links={"pairs": [["a", "b"], ["c", "b"], ["b", "a"]]})
    assert [values(paired, name, "neighbours")[0] for name in "abc"] == [1, 2, 1]
    assert values(run(agents), "a", "neighbours")[0] == 2
    with pytest.raises(cosim.RunError, match=r"has no pair \[a, b\]"):
        run(PAIR, links={"pairs": []})
    with pytest.raises(cosim.InputError, match=r"links.pairs\[0\].*no agent 'bb'"):
        run(PAIR, links={"pairs": [["a", "bb"]]})


def test_a_baseline_without_agents_drops_their_pairs():
    result = run(PAIR, links={"pairs": [["a", "b"]]}, baseline={})
    assert result.kpis["messages"] == 3


def test_a_message_with_nowhere_to_go_is_warned_of():
    class Lonely(cosim.Agent):
        def control(self, seen):
            seen.send("hello")

    assert "nowhere to go" in run({"a": {"kind": Lonely}}).warnings[0]


def test_a_class_keeps_its_own_negotiate():
    class WithMethod(cosim.Agent):
        def negotiate(self, seen, offer):
            return offer / 2

        def control(self, seen):
            seen.record(deal=self.negotiate(seen, 8))

    class WithParameter(cosim.Agent):
        negotiate: float

        def control(self, seen):
            seen.record(deal=self.negotiate)

    result = run({"a": {"kind": WithMethod}, "b": {"kind": WithParameter, "negotiate": 3}})
    assert (values(result, "a", "deal")[0], values(result, "b", "deal")[0]) == (4, 3)
