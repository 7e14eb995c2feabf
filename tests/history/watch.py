"""A real controller on the model broker, whose views go through the real writer."""

from controller.history.queries import reading
from controller.history.scene import Map, Scene
from controller.history.writer import Writer
from tests.sim.daemon import WALL
from tests.support.rig import Rig


class Watch(Rig):
    """Times in its answers are seconds since the start."""

    def __init__(self, folder, document=None, **settings):
        self.folder, self.writer, self.map = folder, Writer(folder, 20e6), Map({}, {})
        self.talking, self.problem, self.scene = {}, None, None
        super().__init__(document, settle=1e6, failures=0, **settings)
        self.wait(1)

    def wait(self, seconds):
        """Each node that is `talking` reports the neighbours that it has there, every 5 s."""
        end = self.now + seconds
        while True:
            super().wait(0)
            self.look(is_last := self.now >= end)
            if is_last:
                return
            super().wait(min(1, end - self.now))
            if int(self.now) % 5 == 0:
                self.talk()

    def talk(self):
        for node, around in self.talking.items():
            report = {"neighbors": [{"node": far} for far in around], "gateway": node == "g"}
            self.publish(f"node/{node}/neighbors", report)

    def look(self, must_write):
        if self.host.controller:
            view, at = self.view, self.host.at
            scene, last = Scene.of(view), self.scene
            self.map, self.scene = self.map.updated(view), scene
            if must_write or scene != last or int(self.now) % 30 == 0:
                looks = [(last, at), (scene, at)]
                self.problem = self.writer.write(looks, self.map, view.carried, view.policy, at)

    def order(self, verb, subject=None, **more):
        self.send("controller/order", {"id": "1", "verb": verb, "subject": subject, **more})
        self.wait(0)

    def kill(self):
        self.host.kill()
        self.writer.close()
        self.writer, self.scene = Writer(self.folder, 20e6), None

    def summary(self, since=-1e6):
        with reading(self.folder, self.host.at.wall) as history:
            return history.summary(WALL + since)

    def outages(self, *keys):
        found = self.summary()["outages"]
        for outage in found:
            outage["from"] -= WALL
            outage["until"] = outage["until"] and outage["until"] - WALL
        return [tuple(outage[key] for key in ("kind", "id", *keys)) for outage in found]
