import re
import tomllib
from pathlib import Path

import pytest

from controller import InputError
from controller.daemon.config import Config, load_setup
from controller.runtime.settings import load_settings

SHIPPED = Path(__file__).parents[2] / "config" / "wr3.toml"


def test_flags_beat_variables_which_beat_the_file(saved):
    path = saved('settle = 5\nFailures = 2\ndrift = 0.5\nnetwork = "mesh.json"', "wr3.toml")
    variables = {"WR3_SETTLE": "6", "WR3_FAILURES": "3", "WR3_RATES_WIFI": "6 Mbit/s"}
    config = load_settings(Config, path, variables, {"settle": "7", "failures": None})
    assert (config.settle, config.failures, config.drift, config.rates.wifi) == (7, 3, 0.5, 6)
    assert config.network == path.parent / "mesh.json"


@pytest.mark.parametrize(
    ("text", "variables", "flags", "message"),
    [
        ("setle = 1", {}, {}, "wr3.toml: unknown key 'setle'; did you mean 'settle'?"),
        ("settle = -1", {}, {}, "wr3.toml: settle: must be greater than or equal to 0"),
        ("settle = ", {}, {}, "wr3.toml: not valid TOML"),
        ("", {"WR3_FAILURES": "1.5"}, {}, "WR3_FAILURES: must be a valid integer"),
        ("", {}, {"broker": "http://x"}, "--broker: must be mqtt://HOST:PORT"),
        ('prefix = "a/#"', {}, {}, "prefix: must be a topic, with no wildcard"),
        ('[topics]\nlink_state = "x/{node}"', {}, {}, "must have {link} as one level"),
        ("version = 2", {}, {}, "this wr3 reads version 1, not 2"),
    ],
)
def test_an_error_names_where_the_value_came_from(saved, text, variables, flags, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_settings(Config, saved(text, "wr3.toml"), variables, flags)


def test_a_recording_needs_its_folder(tmp_path):
    with pytest.raises(InputError, match=r"record: .*absent is not a folder"):
        load_setup(None, {"record": tmp_path / "absent" / "run.jsonl"})


def test_the_shipped_file_shows_every_setting_with_its_default():
    text = SHIPPED.read_text()
    assert load_settings(Config, SHIPPED, {}, {}) == Config()
    mentioned = tomllib.loads(re.sub(r"(?m)^#(?=\S)", "", text))
    assert mentioned.keys() == Config.model_fields.keys() - {"password"}
