"""Restarts, full disks and solvers that misbehave."""

import asyncio
import json
import os
import signal
import time
from pathlib import Path

import pytest

from controller import InputError
from controller.daemon import store
from controller.daemon.worker import Worker, WorkerError
from tests.daemon.forked import Daemon
from tests.support import brokers
from tests.support.brokers import eventually, program, subscribed
from tests.support.checker import Checker
from tests.support.marks import long
from tests.support.networks import diamond
from tests.support.processes import has_ended
from tests.support.rig import Rig

FIXTURES = Path(__file__).parent / "fixtures"
MESH = diamond("b-c a-g", rate=9)


def saved_down(folder):
    if not (folder / "state.json").exists():
        return None
    lives = store.decode((folder / "state.json").read_bytes()).link_states.lives
    return sorted(name for name, life in lives.items() if not life[0])


async def test_after_a_kill_and_a_new_broker_it_comes_back_as_it_was(mosquitto, tmp_path):
    state = tmp_path / "state"
    with brokers.Daemon(tmp_path, mosquitto, "--state-dir", state, document=MESH) as daemon:
        async with subscribed(mosquitto) as mesh:
            await mesh.until(optimal=True)
            await mesh.link("a-g", {"up": False, "reporter": "a"})
            before = await mesh.until(down=["a-g"], optimal=True)
            tables, solver = mesh.tables, daemon.solver()
            await eventually(lambda: '"absent":["a-g"]' in (state / "state.json").read_text())
        daemon.stop("kill")
        await eventually(lambda: has_ended(solver))
        mosquitto.stop()
        mosquitto.start()
        async with subscribed(mosquitto) as mesh:
            daemon.start()
            after = await mesh.until()
            assert (after["cause"], after["down"], after["optimal"]) == ("start", ["a-g"], True)
            assert (mesh.tables, after["bound"]) == (tables, before["bound"])
            assert after["epoch"] > before["epoch"]
            assert daemon.solver() is None
            await mesh.link("a-g", {"up": True, "reporter": "a"})
            await mesh.until(down=[])


async def test_old_retained_good_news_does_not_undo_a_failure(broker, mesh, tmp_path):
    state, flags = tmp_path / "state", {"document": MESH, "WR3_HOLD_DOWN": "0"}
    good = {"link/a-g/state": "up", "link/a-c/state": "up", "node/b/status": "online"}
    for topic, payload in good.items():
        await mesh.send(topic, payload, retain=True)
    with Daemon(tmp_path, broker, "--state-dir", state, **flags) as daemon:
        await mesh.until(optimal=True)
        await mesh.link("a-c", "down", retain=True)
        await mesh.link("a-g", "down")
        await mesh.send("node/b/status", "offline")
        await mesh.until(down=["a-b", "a-c", "a-g", "b-c", "b-g"])

        def saved():
            return store.decode((state / "state.json").read_bytes()).link_states

        await eventually(lambda: len(saved().overtaken) == 2)
        daemon.stop("kill")
        await mesh.until(state="offline")
        await mesh.link("a-c", "up", retain=True)
        daemon.start()
        assert (await mesh.until(optimal=True))["down"] == ["a-b", "a-g", "b-c", "b-g"]
        await mesh.link("a-g", "up")
        await mesh.until(down=["a-b", "b-c", "b-g"])


@pytest.mark.parametrize("mended", [False, True])
async def test_a_failure_that_was_not_yet_saved_stands_unless_mended(broker, tmp_path, mended):
    state = tmp_path / "state"
    async with subscribed(broker) as mesh:
        with Daemon(tmp_path, broker, "--state-dir", state, document=MESH) as daemon:
            await mesh.until(optimal=True)
            earlier = (state / "state.json").read_bytes()
            await mesh.link("a-g", "down")
            await mesh.until(down=["a-g"])
            daemon.stop("kill")
            await mesh.until(state="offline")
            (state / "state.json").write_bytes(earlier)
            if mended:
                await mesh.link("a-g", "up", retain=True)
            daemon.start()
            await mesh.until(down=[] if mended else ["a-g"], optimal=True)
            assert ("a-g" in mesh.payloads["a"]["next_hops"]) == mended


async def test_epochs_rise_when_the_clock_has_gone_back(mosquitto, mesh, tmp_path):
    memory = store.decode((FIXTURES / "state-v1.json").read_bytes())
    memory.epoch_ceiling = int(time.time() * 1000) * 2
    (tmp_path / "state.json").write_bytes(store.encode(memory.model_dump_json().encode()))
    with Daemon(tmp_path, mosquitto, "--state-dir", tmp_path, document=MESH):
        assert (await mesh.until())["epoch"] > memory.epoch_ceiling


def test_a_version_1_state_file_always_opens():
    document = diamond("b-c a-g g-x", rate=9)
    state = store.decode((FIXTURES / "state-v1.json").read_bytes())
    rig = Rig(document, state=state, method="reserved")
    assert (rig.status["down"], rig.status["optimal"], rig.jobs) == (["a-g", "g-x"], True, [])
    Checker(document).check(rig.tables, rig.status["down"], rig.status["bound"])
    assert rig.view.reasons == {"a-g": "reported down by a", "g-x": "x is offline"}
    rig.wait(31)
    assert rig.view.reasons["b-g"] == "g has stopped sending neighbour reports"


def test_a_version_1_state_file_of_a_learnt_mesh_gives_the_same_tables():
    state = store.decode((FIXTURES / "state-v1-learnt.json").read_bytes())
    rig = Rig(state=state, method="reserved", sharing="half-duplex")
    assert (rig.status["bound"], rig.status["demand"], rig.jobs) == (0.51578283, "given", [])
    assert rig.tables == json.loads((FIXTURES / "state-v1-learnt.tables.json").read_text())
    rig.send("node/c/status", "online", retained=True)
    rig.wait(5)
    assert rig.status["unreachable"] == ["c"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: b"", "cut short"),
        (lambda data: data.replace(b"10.5", b"19.5"), "checksum"),
        (lambda data: data.replace(b'"version":1', b'"version":2', 1), "of version 2"),
    ],
)
async def test_a_damaged_or_newer_state_file_is_set_aside(mosquitto, mesh, tmp_path, damage, cause):
    damaged = damage((FIXTURES / "state-v1.json").read_bytes())
    (tmp_path / "state.json").write_bytes(damaged)
    with Daemon(tmp_path, mosquitto, "--state-dir", tmp_path, document=MESH) as daemon:
        assert (await mesh.until())["down"] == []
        (event,) = daemon.events("state_set_aside")
    assert cause in event["cause"]
    assert await asyncio.to_thread(Path(event["file"]).read_bytes) == damaged


async def test_a_full_disk_shows_and_routing_goes_on(mosquitto, mesh, tmp_path):
    state = tmp_path / "state"
    state.mkdir()
    (state / "state.json.new").symlink_to("/dev/full")
    with Daemon(tmp_path, mosquitto, "--state-dir", state, document=MESH):
        await mesh.until(optimal=True)
        await mesh.link("a-g", "down")
        assert "No space left" in (await mesh.until(down=["a-g"]))["problems"]["state"]
        (state / "state.json.new").unlink()
        await mesh.until(problems={})
        assert saved_down(state) == ["a-g"]


def test_two_daemons_cannot_share_a_state_folder(tmp_path):
    first = store.StateFile(tmp_path)
    with pytest.raises(InputError, match="in use by another wr3"):
        store.StateFile(first.folder)


async def test_a_solver_that_dies_at_work_shows_and_is_replaced(mosquitto, mesh, tmp_path):
    with Daemon(tmp_path, mosquitto, document=MESH) as daemon:
        (await eventually(daemon.solver)).kill()
        while not (await mesh.until())["problems"]:
            pass
        assert "was killed" in mesh.status["problems"]["solve"]
        Checker(MESH).check(mesh.tables, [], mesh.status["bound"])
        assert (await mesh.until(optimal=True))["problems"] == {}


@pytest.mark.parametrize(
    ("function", "argument", "cause"),
    [(time.sleep, 60, "no answer in 1 s"), (os._exit, 7, "status 7"), (bytearray, 2**60, "memory")],
)
async def test_a_worker_survives_a_hang_a_crash_and_want_of_memory(function, argument, cause):
    worker = Worker("solver", "os")
    with pytest.raises(WorkerError, match=cause):
        await worker.call(function, argument, seconds=1 if function is time.sleep else 30)
    assert await worker.call(abs, -1, seconds=30) == 1
    await worker.stop()


@pytest.mark.parametrize("flaps", [500, long(5000)])
async def test_a_flood_makes_few_epochs_and_the_newest_state_wins(mosquitto, tmp_path, flaps):
    lines = "down\nup\n" * flaps
    async with subscribed(mosquitto, topics=("weights/+", "status")) as mesh:
        with Daemon(tmp_path, mosquitto, document=MESH, WR3_MAX_HOLD_DOWN="0.5"):
            epoch = (await mesh.until(optimal=True))["epoch"]
            for link, text in (("a-b", lines), ("a-g", lines + "down\n")):
                command = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(mosquitto.port)]
                command += ["-q", "1", "-l", "-t", f"wr3/link/{link}/state"]
                process = await asyncio.create_subprocess_exec(*command, stdin=-1)
                await process.communicate(text.encode())
            await mesh.link("b-c", "down")
            assert (await mesh.until(down=["a-g", "b-c"], optimal=True))["epoch"] < epoch + 50


@pytest.mark.parametrize("ending", ["kill", long("terminate")])
async def test_a_second_controller_stands_by_and_then_takes_over(broker, mesh, tmp_path, ending):
    with Daemon(tmp_path, broker, document=MESH) as first:
        leader = (await mesh.until(optimal=True))["controller"]
        with Daemon(tmp_path, broker, document=MESH) as second:
            await eventually(lambda: second.events("standing_by"))
            # A leader that is slow to answer is still the leader.
            first.process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(4)
            first.process.send_signal(signal.SIGCONT)
            await mesh.link("a-g", "down")
            status = await mesh.until()
            assert (status["controller"], status["cause"]) == (leader, "failure")
            assert not second.events("published")
            epoch = status["epoch"]
            first.stop(ending)
            await mesh.until(state="offline")
            status = await mesh.until(state="online")
            assert (status["controller"] != leader, status["down"]) == (True, ["a-g"])
            assert status["epoch"] > epoch


async def test_two_controllers_that_meet_after_a_broker_restart_settle_on_one(mosquitto, tmp_path):
    mosquitto.stop()
    with (
        Daemon(tmp_path, mosquitto, document=MESH) as one,
        Daemon(tmp_path, mosquitto, document=diamond()) as two,
    ):
        await eventually(lambda: all(each.events("broker_unreachable") for each in (one, two)))
        mosquitto.start()
        await eventually(lambda: one.events("standing_by") or two.events("standing_by"))
        await asyncio.sleep(1)
        async with subscribed(mosquitto) as mesh:
            status = await mesh.until(optimal=True)
            while len(mesh.tables) < 4:
                await mesh.read()
            document = diamond() if one.events("standing_by") else MESH
            Checker(document).check(mesh.tables, [], status["bound"])
