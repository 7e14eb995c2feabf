"""`wr3 history`, and the daemon that keeps what it reads."""

import json
import time
from datetime import datetime

import pytest

from controller import InputError
from controller.cli.when import length, parse_when
from controller.history.schema import FILE
from controller.setup.texts import controller_unit
from tests.daemon.forked import Daemon
from tests.history.test_outages import fail, village
from tests.history.watch import Watch
from tests.support.brokers import eventually, subscribed
from tests.support.networks import diamond

NOW = datetime(2026, 6, 17, 9, 30)


@pytest.mark.parametrize(
    ("expected", "texts"),
    [
        ("2026-06-16 21:30", ["12h", "12 Hours ago", "720min", "0.5d", "11h30m 30m", "last 12h"]),
        ("2026-06-10 09:30", ["7d", "1w", "a week ago", "last week", "7 days"]),
        ("2026-06-16 00:00", ["yesterday", "Tuesday", "2026-06-16", "2026/06/16", "20260616"]),
        ("2026-06-16 22:00", ["22:00", "10pm", "yesterday 22:00", "2026-06-16T22:00"]),
        ("2026-06-17 08:15", ["8:15", "today 8:15 am", " 2026-06-17  08:15:00 "]),
    ],
)
def test_times_as_people_type_them(expected, texts):
    time = datetime.fromisoformat(expected).timestamp()
    texts = [
        *texts,
        f"{time:.0f}",
        f"{time:.12e}",
        datetime.fromtimestamp(time).astimezone().isoformat(),
    ]
    assert {text: parse_when(text, NOW.timestamp()) for text in texts} == dict.fromkeys(texts, time)


@pytest.mark.parametrize("text", ["", "12", "01/02/2026", "nan", "5ms", "25:00", "1781688600000"])
def test_a_doubtful_time_is_refused(text):
    with pytest.raises(InputError, match="is not a time; try 12h"):
        parse_when(text, NOW.timestamp())


def test_lengths():
    found = [length(seconds) for seconds in (0.04, 12.2, 59.7, 3725, 90_061)]
    assert found == ["0.0 s", "12 s", "1 min", "1 h 2 min", "1 d 1 h"]


def test_the_text_says_what_happened_and_what_to_mend(tmp_path, wr3, saved):
    watch = Watch(tmp_path / "state", village())
    fail(watch, "g-a", 4)
    watch.wait(10)
    fail(watch, "b-r", 85)
    watch.wait(1)
    watch.kill()
    config = saved('state_dir = "state"', "wr3.toml")
    status, out, _ = wr3("history", "--config", config, "--since", "all")
    words = " ".join(out.split())
    assert status == 0 and "None is watching now" in words
    assert "1 min 25 s b - Relay reported down Relay, x, y; 3 Mbit/s undelivered" in words
    assert "Mend b - Relay first: its failures cost most. Nobody lost service in 1 of 2" in words
    assert "Relay 15.84% 1 min 25 s" in words
    out = wr3("history", "--config", config, "--since", "all", "--limit", "1")[1]
    assert "Left out: 1 earlier or harmless outage" in out
    status, _, err = wr3("history", "--state-dir", tmp_path)
    assert (status, "there is no history yet" in err) == (2, True)


async def test_the_daemon_misses_no_outage_and_a_kill_loses_none(mosquitto, tmp_path, wr3):
    folder = tmp_path / "state"
    folder.mkdir()
    (folder / FILE).write_text("no database " * 100)

    def history():
        return json.loads(wr3("history", "--state-dir", folder, "--json")[1])

    flags, began = ("--state-dir", folder), time.time()
    with Daemon(tmp_path, mosquitto, *flags, document=diamond(), WR3_HOLD_DOWN="0") as daemon:
        async with subscribed(mosquitto) as mesh:
            assert "set aside" in (await mesh.until(optimal=True))["problems"]["history"]
            for _ in range(10):
                for state, down in (("down", ["a-b"]), ("up", [])):
                    await mesh.send("link/a-b/state", state, True)
                    await mesh.until(down=down)
            await mesh.link("c-g", "down")
            await eventually(lambda: history()["flaps"] == {"a-b": 10, "c-g": 1})
            daemon.stop("kill")
            await mesh.until(state="offline")
            before = history()["outages"]
            assert (len(before), before[-1]["until"], before[0]["from"] > began) == (11, None, True)
            daemon.start()
            await mesh.until(state="online", down=["c-g"])
            await mesh.link("c-g", "up")
            await mesh.until(down=[])
            assert daemon.stop() == 0
    *_, last = outages = history()["outages"]
    assert (len(outages), last["from"], last["ending"]) == (11, before[-1]["from"], "over")
    assert last["unwatched"] > 0 and history()["availability"] == dict.fromkeys("abcg", 1)


def test_a_limit_must_leave_room(wr3, saved):
    assert "from 20 to" in wr3("check", "--config", saved("history_limit = 1", "wr3.toml"))[2]


def test_the_folder_of_the_unit_is_taken_for_the_config_that_it_runs(
    tmp_path, wr3, saved, monkeypatch
):
    Watch(tmp_path / "lib", village()).kill()
    config, other = (saved('state_dir = "state"', name) for name in ("wr3.toml", "other.toml"))
    (unit := tmp_path / "wr3.service").write_text(controller_unit(tmp_path, ["wr3"]))
    monkeypatch.setattr("controller.cli.history.UNIT", unit)
    monkeypatch.setattr("controller.cli.history.UNIT_FOLDER", tmp_path / "lib")
    monkeypatch.setenv("WR3_CONFIG", str(config))
    assert len(json.loads(wr3("history", "--json", "--since", "all")[1])["availability"]) == 7
    for flags in (("--config", other), ("--state-dir", tmp_path)):
        assert "there is no history yet" in wr3("history", *flags)[2]


def test_a_user_who_may_not_enter_the_folder_is_told_what_to_do(tmp_path, wr3, monkeypatch):
    def stat(path, **options):
        if path.is_relative_to(tmp_path):
            raise PermissionError(13, "Permission denied")
        return real(path, **options)

    real = (kind := type(tmp_path)).stat
    monkeypatch.setattr("controller.cli.history.UNIT_FOLDER", tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(kind, "stat", stat)
        status, _, err = wr3("history")
    assert (status, "try sudo" in err) == (2, True)
