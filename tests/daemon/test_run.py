"""The real daemon against real brokers."""

import signal

from tests.daemon.forked import Daemon
from tests.support import brokers
from tests.support.brokers import eventually, subscribed
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, link


async def test_failure_re_solve_recovery_and_a_clean_stop(broker, mesh, tmp_path):
    document = diamond("b-c")
    checker = Checker(document)
    with brokers.Daemon(tmp_path, broker, document=document, WR3_HOLD_DOWN="0.1") as daemon:
        epochs = []
        for report, cause, down in [
            (None, "start", []),
            (None, "solve", []),
            ("down", "failure", ["a-b"]),
            (None, "solve", ["a-b"]),
            ("up", "recovery", []),
        ]:
            if report:
                await mesh.link("a-b", report)
            status = await mesh.until()
            assert (status["cause"], status["down"]) == (cause, down)
            checker.check(mesh.tables, down, status["bound"])
            assert all(mesh.payloads[node]["epoch"] == status["epoch"] for node in mesh.fresh)
            epochs.append(status["epoch"])
        assert epochs == sorted(set(epochs))
        assert mesh.payloads["a"]["next_hops"] == {"a-b": "b", "a-c": "c"}

        solver = daemon.solver()
        assert daemon.stop() == 0
        assert (await mesh.until(state="offline"))["epoch"] == epochs[-1]
        assert not solver.is_running()
        assert daemon.events()[-1]["event"] == "stopped"


async def test_a_stuck_solver_delays_no_failure(broker, mesh, tmp_path):
    with Daemon(tmp_path, broker, document=diamond("b-c")) as daemon:
        await mesh.until(optimal=True)
        daemon.solver().send_signal(signal.SIGSTOP)
        await mesh.link("b-c", "down")
        await mesh.until(down=["b-c"])
        await mesh.link("a-b", "down")
        await mesh.until(down=["a-b", "b-c"], optimal=False)
        daemon.solver().send_signal(signal.SIGCONT)
        status = await mesh.until(cause="solve")
        Checker(diamond("b-c")).check(mesh.tables, ["a-b", "b-c"], status["bound"])


async def test_it_waits_for_the_broker_and_outlives_it(broker, tmp_path):
    broker.stop()
    with Daemon(tmp_path, broker, document=diamond()) as daemon:
        await eventually(lambda: daemon.events("broker_unreachable"))
        epoch = 0
        for _ in range(2):
            broker.start()
            async with subscribed(broker) as mesh:
                status = await mesh.until(optimal=True)
                while len(mesh.tables) < 4:
                    await mesh.read()
                assert status["epoch"] > epoch
                assert status["down"] == []
                Checker(diamond()).check(mesh.tables, [], status["bound"])
                epoch = status["epoch"]
            broker.stop()


async def test_the_will_speaks_for_a_killed_daemon_and_epochs_still_rise(broker, mesh, tmp_path):
    with Daemon(tmp_path, broker, document=diamond()) as daemon:
        epoch = (await mesh.until(optimal=True))["epoch"]
        daemon.stop("kill")
        await mesh.until(state="offline")
        await mesh.link("a-b", "down", retain=True)
        daemon.start()
        status = await mesh.until(state="online", down=["a-b"])
        assert status["epoch"] > epoch


async def test_bad_messages_are_refused_and_change_nothing(broker, mesh, tmp_path):
    bad = [b"sideways", b"\xff\xfe\xfd", b'{"up": "maybe"}', b'{"upp": false}', b"[" * 100_000]
    with Daemon(tmp_path, broker, document=diamond()) as daemon:
        epoch = (await mesh.until(optimal=True))["epoch"]
        for payload in bad:
            await mesh.link("a-b", payload)
        await mesh.link("nowhere", "down")
        await mesh.link("a-c", " Down\r\n")
        status = await mesh.until()
        assert (status["epoch"], status["down"]) == (epoch + 1, ["a-c"])
        refusals = daemon.events("message_refused")
        assert [r["reason"] for r in refusals] == ["malformed"] * len(bad) + ["unknown_link"]
        assert "did you mean 'up'" in refusals[3]["cause"]


async def test_odd_names_survive_the_topics(broker, tmp_path):
    odd = "mast #1/+ 100%\tü"
    document = {
        "links": [link("a", odd, id=odd), link(odd, "g"), link("a", "g", 1)],
        "demands": demands(("a", "g", 1)),
    }
    async with subscribed(broker, "site/x") as mesh:
        with Daemon(tmp_path, broker, "--prefix", "site/x", document=document):
            await mesh.until(optimal=True)
            assert mesh.payloads[odd]["node"] == odd
            await mesh.link(odd, "down")
            await mesh.until(down=[odd])
            Checker(document).check(mesh.tables, [odd])


async def test_mqtt_5(mosquitto, mesh, tmp_path):
    with Daemon(tmp_path, mosquitto, document=diamond(), WR3_MQTT_VERSION="5"):
        await mesh.until(optimal=True)
        await mesh.link("a-b", {"up": False})
        await mesh.until(down=["a-b"])
    assert "(p5," in (tmp_path / "broker.log").read_text()
