"""A node's messages are copied if its user name cannot be spelt as its topic is.

A password file has no room for a colon, so the node `02:00:01` logs in as `02%3A00%3A01`, and an
ACL's pattern then lets it read only topics with that spelling.
"""

from collections.abc import Iterable

from controller.protocol.payloads import Message
from controller.protocol.topics import Topics, login_of


class LoginCopies:
    def __init__(self, topics: Topics) -> None:
        self._topics, self._by_login = topics, Topics(topics.prefix, spelling=login_of)
        self._latest: dict[str, bytes] = {}
        self._copies: dict[str, str] = {}

    def added_to(self, messages: list[Message], nodes: Iterable[str]) -> list[Message]:
        """`nodes` are those that have been heard under such a spelling."""
        copies, found = {}, []
        for node in nodes:
            copies[self._topics.weights(node)] = self._by_login.weights(node)
            copies[self._topics.entries(node)] = self._by_login.entries(node)
        for topic in sorted((copies.keys() - self._copies.keys()) & self._latest.keys()):
            found.append(Message(copies[topic], self._latest[topic]))
        self._copies = copies
        for message in messages:
            found.append(message)
            if ":" in message.topic:
                self._latest[message.topic] = message.payload
                if not message.payload:
                    del self._latest[message.topic]
                if message.topic in copies:
                    found.append(Message(copies[message.topic], message.payload))
        return found
