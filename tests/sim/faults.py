"""What can go wrong. Each fault does its harm, yields for how long it lasts, and then ends."""

from itertools import chain

KINDS = {}
"""For each kind, this has what it befalls, and its function."""


def fault(subject):
    return lambda function: KINDS.setdefault(function.__name__, (subject, function))[1]


def _losing(mesh, link, seconds, *how):
    mend = mesh.medium.lose(*link.split("-"), *how)
    yield seconds
    mend()


@fault("link")
def link_dies(mesh, link, seconds):
    yield from _losing(mesh, link, seconds)


@fault("link")
def link_goes_one_way(mesh, link, seconds):
    yield from _losing(mesh, link, seconds, 1.0, False)


@fault("link")
def link_loses(mesh, link, seconds):
    yield from _losing(mesh, link, seconds, 0.2)


@fault("link")
def link_flaps(mesh, link, seconds):
    for _ in range(4):
        yield from _losing(mesh, link, seconds / 8)
        yield seconds / 8


@fault("pair")
def link_appears(mesh, link, seconds):
    a, b = link.split("-")
    if (b, "wlan0") not in mesh.medium.reach[a, "wlan0"]:
        mesh.medium.join(a, b)
    yield 0


@fault("pair")
def node_moves(mesh, link, seconds):
    """The first node leaves all its neighbours for the second."""
    mesh.medium.part(link.split("-")[0])
    yield from link_appears(mesh, link, seconds)


@fault("node")
def node_leaves(mesh, name, seconds):
    """It loses power, and joins again with empty tables."""
    mesh[name].power(False)
    yield seconds
    mesh[name].power(True)


@fault("node")
def session_stalls(mesh, name, seconds):
    mesh[name].stalled_until = max(mesh[name].stalled_until, mesh.now + seconds)
    yield seconds


@fault("node")
def login_is_refused(mesh, name, seconds):
    mesh.broker.locked_out.add(name)
    if (session := mesh[name].session) and session.remote:
        session.remote.close(cleanly=False)
    yield seconds
    mesh.broker.locked_out.discard(name)
    _restart(mesh[name])


def _restart(node):
    if node.is_on and not node.agent:
        node.start()


@fault("node")
def agent_is_killed(mesh, name, seconds):
    mesh[name].kill()
    yield seconds
    _restart(mesh[name])


@fault("node")
def agent_is_stopped(mesh, name, seconds):
    mesh[name].stop()
    yield seconds + 10
    _restart(mesh[name])


@fault("node")
def agent_freezes(mesh, name, seconds):
    mesh[name].frozen_until = max(mesh[name].frozen_until, mesh.now + seconds)
    yield seconds


@fault("node")
def clock_steps(mesh, name, seconds):
    """A router has no clock of its own, and the controller's may be set as well."""
    mesh[name].skew += (step := 3600 * seconds * mesh.rng.choice([-1, 1]))
    mesh.host.skew += step
    yield 0


@fault("node")
def demand_moves(mesh, name, seconds):
    mesh[name].rates = {mesh.rng.choice(list(mesh.nodes)): seconds}
    yield 0


def _ordered(mesh, verb, subject, is_done):
    """The operator repeats an order for a while, since a controller may be away, or refuse it."""
    for _ in range(100):
        mesh.order(verb, subject)
        yield 2
        if is_done():
            return


def _drained(mesh, subject, meanwhile):
    """A drain that would cut somebody off is refused, and the work is then done all the same."""
    mesh.order("drain", subject)
    yield from meanwhile
    yield from _ordered(mesh, "undrain", subject, lambda: subject not in mesh.status["drained"])


@fault("node")
def node_is_drained(mesh, name, seconds):
    yield from _drained(mesh, name, [seconds])


@fault("link")
def link_is_drained(mesh, link, seconds):
    yield from _drained(mesh, "-".join(sorted(link.split("-"))), [seconds])


@fault("node")
def node_is_serviced(mesh, name, seconds):
    yield from _drained(mesh, name, chain([5], node_leaves(mesh, name, seconds), [5]))


@fault(None)
def mesh_is_paused(mesh, _, seconds):
    mesh.order("pause")
    yield seconds
    yield from _ordered(mesh, "resume", None, lambda: not mesh.status["paused"])


@fault(None)
def controller_is_killed(mesh, _, seconds):
    mesh.host.kill()
    mesh.host.away_until = max(mesh.host.away_until, mesh.now + seconds)
    yield seconds
    if not mesh.host.controller and mesh.now >= mesh.host.away_until:
        mesh.host.start()


@fault(None)
def controller_is_restored(mesh, _, seconds):
    """It comes back with the state that it had when the fault began."""
    state = mesh.host.state
    yield seconds
    mesh.host.kill()
    mesh.host.state = state
    mesh.host.start()


@fault(None)
def controller_freezes(mesh, _, seconds):
    host = mesh.host
    host.frozen_until = max(host.frozen_until, mesh.now + seconds)
    yield min(seconds, 22.5)
    if seconds > 22.5:
        host.cut()
        yield seconds - 22.5


@fault(None)
def broker_is_killed(mesh, _, seconds):
    mesh.broker.stop()
    yield seconds
    mesh.broker.start()


@fault(None)
def broker_is_restored(mesh, _, seconds):
    """It comes back with the messages that it had when the fault began."""
    saved = dict(mesh.broker.retained)
    yield seconds
    mesh.broker.stop()
    mesh.broker.retained = saved
    yield 1
    mesh.broker.start()


@fault(None)
def broker_freezes(mesh, _, seconds):
    mesh.broker.frozen_until = max(mesh.broker.frozen_until, mesh.now + seconds)
    yield seconds


@fault(None)
def power_is_cut(mesh, _, seconds):
    """A persistent broker soon returns, and the controller much later."""
    mesh.broker.stop(persistent=True)
    mesh.host.kill()
    yield 2
    mesh.broker.start()
    yield from controller_is_killed(mesh, _, seconds)
