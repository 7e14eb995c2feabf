"""One controller on the model broker, with a subscriber's view of what it publishes."""

import json

from controller import InputError
from controller.control import events
from controller.protocol.health import Health
from tests.sim.broker import Client
from tests.sim.daemon import RETRY, Daemon
from tests.sim.world import World
from tests.support.networks import network


class Rig(World):
    def __init__(self, document=None, solve_time=0.0, draft_time=0.0, **settings):
        super().__init__()
        self.host = Daemon(self, document and network(document), saves=True, **settings)
        self.duration, self.jobs = self.host.duration, self.host.jobs
        self.duration |= {"solve": solve_time, "refine": solve_time, "draft": draft_time}
        self.host.start()
        self.wait(0)

    @property
    def view(self):
        return self.host.view

    @property
    def network(self):
        """That of the routing in force."""
        return self.view.routing and self.view.routing.graph.network

    @property
    def solves(self):
        return [job for job in self.jobs if job.kind == "solve"]

    def saved_nodes(self):
        return [node["id"] for node in json.loads(self.host.state)["inventory"]["nodes"]]

    def send(self, topic, payload, retained=False):
        """With `retained`, it arrives as from the broker's memory. A refusal is raised."""
        self.host.refused.clear()
        if retained:
            payload = payload if isinstance(payload, str) else json.dumps(payload)
            self.host.tell(events.Received(f"wr3/{topic}", payload.encode(), True))
        else:
            self.publish(topic, payload)
        self.wait(0)
        for _, cause in self.host.refused:
            raise InputError(cause)

    def link(self, name, payload, retained=False):
        self.send(f"link/{name}/state", payload, retained)

    def neighbors(self, node, *entries, **more):
        entries = [{"node": entry} if isinstance(entry, str) else entry for entry in entries]
        self.send(f"node/{node}/neighbors", {"neighbors": entries, **more})

    def order(self, verb, subject=None, **more):
        """A refusal is raised."""
        listener = Client(self.broker, None)
        listener.subscribe("wr3/controller/answer/1")
        self.publish("controller/order", {"id": "1", "verb": verb, "subject": subject, **more})
        self.wait(0)
        listener.close(cleanly=True)
        ((_, answer, _),) = listener.inbox
        if refusal := json.loads(answer).get("refusal"):
            raise InputError(refusal)
        return json.loads(answer)

    @property
    def findings(self):
        self.wait(0.3)
        return Health.decode(self.broker.retained["wr3/controller/health"]).findings

    def wait(self, seconds):
        super().wait(seconds)
        while self.host.controller and self.host.controller.prepare():
            pass

    def reload(self, document=None, **policy):
        host = self.host
        host.network = network(document) if document else host.network
        host.policy = host.policy.model_copy(update=policy)
        host.tell(events.Reloaded(host.policy, host.network))
        self.wait(0)

    def fail_job(self, kind, cause):
        del self.host.running[kind]
        self.host.tell(events.Failed(kind, cause))

    def reconnect(self, lost=True):
        self.host.cut() if lost else self.host.hang_up()
        self.wait(RETRY + 1)

    def restart(self, document=None):
        """A kill, and a start from the last state that was saved."""
        self.host.kill()
        self.host.network = network(document) if document else self.host.network
        self.host.start()
        self.wait(1)
