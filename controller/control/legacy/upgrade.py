"""What an older release wrote is brought into the present form as it is read."""

from typing import Any

from controller.control.lsdb.linkstate import ANYONE
from controller.control.saved import SavedNetwork, SavedState, SavedTopology
from controller.network.terms import composed
from controller.protocol.handover import DownNote


def unlisted_in(note: DownNote) -> dict[str, tuple[str, ...]]:
    """The first release's note has only the links, whatever they were down for."""
    return dict.fromkeys(note.down, (ANYONE,)) if note.unlisted is None else note.unlisted


def upgraded_network(network: SavedNetwork) -> SavedNetwork:
    if _is_composed(network):
        return network
    return SavedNetwork.model_validate(_respelt(network.model_dump()))


def upgraded_state(state: SavedState, wall: float) -> SavedState:
    """The result has its ids as they are read now, and every field that was added since."""
    if not _is_composed(state.inventory):
        # Respelling may make two nodes one, so the plan is dropped.
        values = _respelt(state.model_dump(exclude={"plan"})) | {"plan": None}
        # These are keyed by topic, and the broker has each topic as it was written.
        values["link_states"] |= state.link_states.model_dump(include={"held", "overtaken"})
        state = SavedState.model_validate(values)
    state = state.model_copy()
    state.note = state.note or (state.epoch, 0)
    if plan := state.plan:
        state.plan = plan.model_copy(update={"network": upgraded_network(plan.network)})

    topology = state.inventory = state.inventory.model_copy()
    if topology.declared_nodes is None:
        sources = filter(None, (topology.file, topology.snapshot))
        topology.declared_nodes = [node for source in sources for node in source.nodes]
    topology.file = topology.file and upgraded_network(topology.file)
    topology.snapshot = topology.snapshot and upgraded_network(topology.snapshot)

    links = state.link_states = state.link_states.model_copy()
    # An older release saved a link that it presumed down as a claim with no reporter.
    presumed = {link: [ANYONE] for link, reporter, *_ in links.claims if not reporter}
    links.presumed = links.presumed | presumed
    links.claims = [claim for claim in links.claims if claim[1]]
    links.held = links.held | links.overtaken
    links.listened_until = links.listened_until or wall
    return state


def _is_composed(saved: SavedNetwork | SavedTopology) -> bool:
    ids = [node.id for node in saved.nodes] + [link.id for link in saved.links]
    return all(composed(key) == key for key in ids)


def _respelt(value: Any) -> Any:
    """Ids are now in Unicode's composed form, and the first release kept them as written."""
    if isinstance(value, str):
        return composed(value)
    if isinstance(value, dict):
        return {_respelt(key): _respelt(item) for key, item in value.items()}
    return [_respelt(item) for item in value] if isinstance(value, list | tuple) else value
