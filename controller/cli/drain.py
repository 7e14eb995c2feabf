"""`wr3 drain`."""

import argparse
import asyncio
import time
from contextlib import suppress

from controller.cli.client import Client, UnansweredError, add_broker, talk
from controller.cli.inputs import positive
from controller.cli.output import progress_bar, say, some, warn
from controller.errors import InputError
from controller.protocol.health import Health
from controller.protocol.orders import Outcome
from controller.protocol.questions import Verdict, caveat_of
from controller.protocol.status import Status

WAIT, FOR_THE_BEST, FINDINGS_LAG = 180, 15, 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exits with 0 once the traffic has moved, or if a dry run finds that nobody is cut off."
    )
    parser.add_argument("subject", metavar="ID", help="a node or a link, by its id or its name")
    parser.add_argument("--dry-run", action="store_true", help="only say what it would cost")
    parser.add_argument("--force", action="store_true", help="even if it cuts somebody off")
    parser.add_argument(
        "--wait",
        type=positive,
        default=WAIT,
        metavar="SECONDS",
        help=f"for the traffic to move (default: {WAIT})",
    )
    add_broker(parser)


def run(options: argparse.Namespace) -> int:
    how = options.subject, options.dry_run, options.force, options.wait
    return talk(options, lambda client: drain(client, *how))


async def drain(
    client: Client, subject: str, dry_run: bool = False, force: bool = False, wait: float = WAIT
) -> None:
    try:
        with progress_bar(f"Solving without {subject}"):
            verdict = (await client.ask("drain", subject)).drain
    except (UnansweredError, InputError) as error:
        if dry_run or not force:
            raise
        warn(f"There is no verdict: {error}.")
        verdict = None
    else:
        assert verdict is not None
        for sentence in verdict.text:
            say(sentence)
        if verdict.cut_off and not force:
            tense = "would not be" if dry_run else "was not"
            raise UnansweredError(f"{verdict.title} {tense} drained: cutting off takes --force")
    if not dry_run:
        await client.follow(client.topics.health)
        outcome = await client.order("drain", subject, force=force)
        with progress_bar(f"Moving the traffic off {outcome.title}"):
            await see_through(client, outcome, wait)
        say(f"{outcome.title} is drained, {_safety(verdict, client.status, outcome)}.")


def _safety(verdict: Verdict | None, status: Status | None, outcome: Outcome) -> str:
    if verdict is None or status is None:
        return "but it is not known who would be cut off if it were switched off"
    if verdict.cut_off:
        return "but switching it off cuts off those named above"
    if verdict.has_controller:
        return "but switching it off takes the controller from the mesh"
    is_doubted = caveat_of(status) or _astray(status, outcome)
    return "and it is safe to switch it off" + " if the nodes follow wr3's routes" * bool(
        is_doubted
    )


def _astray(status: Status, outcome: Outcome) -> set[str]:
    return {*status.unsteered} - {outcome.subject, *status.missing}


async def see_through(client: Client, outcome: Outcome, seconds: float) -> None:
    def has_ended(finished: bool = False) -> bool:
        if (status := client.status) is None or status.paused:
            return status is not None
        return _doubt(client, outcome) is None and (status.optimal or not finished)

    # The solve of a large mesh may never be finished, but any plan with figures heeds the drain.
    began = time.monotonic()
    await client.inbox.until(lambda: has_ended(finished=True), min(seconds, FOR_THE_BEST))
    if await client.inbox.until(has_ended, seconds - (time.monotonic() - began)):
        # The findings follow the status, and one of them may say that the drain is suspended.
        await asyncio.sleep(FINDINGS_LAG)
    if doubt := _doubt(client, outcome):
        raise UnansweredError(f"do not switch {outcome.title} off yet: {doubt}")
    if (status := client.status) is None:
        return
    for caveat in caveat_of(status):
        say(caveat)
    if astray := _astray(status, outcome):
        say(f"No agent steers {some(sorted(astray))}, where traffic may still be sent that way.")


def _doubt(client: Client, outcome: Outcome) -> str | None:
    status = client.status
    if status is None or status.state != "online":
        return "the controller has stopped"
    if status.paused:
        return "wr3 is paused, so the drain takes effect only after `wr3 resume`"
    if outcome.subject not in status.drained:
        return "the status does not list it as drained"
    with suppress(InputError):
        for finding in Health.decode(client.retained(client.topics.health)).findings:
            about = *finding.nodes, *finding.links
            if finding.kind == "drain_suspended" and outcome.subject in about:
                return finding.text
    if status.peak is None:
        return "the drain stands, but the nodes do not follow a new plan; see `wr3 status`"
    return None
