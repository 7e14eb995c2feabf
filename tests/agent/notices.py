from controller.agent.core.neighbours.notices import Notices

from controller.agent.core import events


def say(node, *down):
    """Has the node's notices list these links, which need not be its own, whatever it sees."""
    notices = node.agent._neighbours.notices
    notices.draft = lambda *_, **__: Notices.draft(notices, list(down), has_no_routes=False)
    node.tell(events.KernelChanged())
