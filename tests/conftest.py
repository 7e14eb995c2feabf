import os

from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    # Each example is a solve, so shrinking one takes minutes. They are small as they are.
    phases=[Phase.explicit, Phase.generate],
    deadline=None,
    max_examples=int(os.environ.get("WR3_TEST_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
