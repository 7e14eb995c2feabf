"""What the town's hosts do, and the server that they do it with."""

import re
import signal
import socket
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from threading import Event, Thread
from typing import Self

from pyroute2 import netns

from benchmarks.namespaces import wait_for
from benchmarks.town.town import INTERNET, SERVER, Host, Town

ECHO = 7
CONNECTIONS = 4
"""Each host opens this many for a download."""
HUNG = 10
"""A download that has brought nothing for this many seconds is given up."""
CHATTER = 0.5
"""A session sends a byte this many seconds after the answer to its last."""
_SOCKET = re.compile(r"^\S+ +\d+ +\d+ +\[?(\S+?)\]?:(\d+) .*\bbytes_received:(\d+)", re.MULTILINE)


def received_by_socket(listing: str) -> dict[tuple[str, int], int]:
    """From the output of `ss -tinHO`, by local address and port."""
    return {(host, int(port)): int(total) for host, port, total in _SOCKET.findall(listing)}


class Session:
    """A long-lived TCP connection that keeps talking, as SSH does."""

    def __init__(self, host: Host, line: socket.socket, public: str) -> None:
        self.host, self.public, self._line = host, public, line
        self.is_reset, self.answered = False, time.monotonic()
        line.settimeout(None)
        self._closed, self._thread = Event(), Thread(target=self._talk, daemon=True)
        self._thread.start()

    def _talk(self) -> None:
        with suppress(OSError):
            while not self._closed.wait(CHATTER) and self._line.send(b".") and self._line.recv(1):
                self.answered = time.monotonic()
        self.is_reset = not self._closed.is_set()

    def close(self) -> None:
        self._closed.set()
        with suppress(OSError):
            self._line.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._line.close()


def broken(sessions: Iterable[Session], patience: float = 20) -> list[Session]:
    """Those that are reset, or that get no answer from now on. It returns as soon as it knows."""
    sessions, now = list(sessions), time.monotonic()
    with suppress(TimeoutError):
        wait_for("answers", lambda: all(k.is_reset or k.answered > now for k in sessions), patience)
    return [k for k in sessions if k.is_reset or k.answered <= now]


class Users:
    """While it is open, the internet has a server that names each caller, and then echoes."""

    def __init__(self, town: Town) -> None:
        self.town, self._cleanup, self._ports = town, ExitStack(), count(5201)

    def __enter__(self) -> Self:
        for version in self.town.versions:
            listener = self.bind(Host(INTERNET, SERVER[version]), port=ECHO)
            listener.listen(256)
            self._cleanup.enter_context(listener)
            self._cleanup.callback(listener.shutdown, socket.SHUT_RDWR)
            Thread(target=self._serve, args=[listener], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _serve(self, listener: socket.socket) -> None:
        def answer(line: socket.socket, caller: str) -> None:
            with line, suppress(OSError):
                line.settimeout(120)
                line.sendall(caller.encode())
                while heard := line.recv(65536):
                    line.sendall(heard)

        with suppress(OSError):
            while True:
                line, (caller, *_) = listener.accept()
                Thread(target=answer, args=[line, caller], daemon=True).start()

    def bind(self, host: Host, kind: int = socket.SOCK_STREAM, port: int = 0) -> socket.socket:
        """Any thread may call this, since only a thread of its own enters the namespace."""

        def make() -> socket.socket:
            netns.setns(self.town.namespace(host.namespace), flags=0)
            return socket.socket(socket.AF_INET if host.version == 4 else socket.AF_INET6, kind)

        with ThreadPoolExecutor(1) as thread:
            made = thread.submit(make).result()
        made.bind((host.address, port))
        return made

    def connect(self, host: Host, patience: float = 10) -> tuple[socket.socket, str]:
        """A connection to the echo, and the address that the server saw it come from."""
        with ExitStack() as unless_it_works:
            line = unless_it_works.enter_context(self.bind(host))
            line.settimeout(patience)
            line.connect((SERVER[host.version], ECHO))
            public = line.recv(64).decode()
            unless_it_works.pop_all()
        return line, public

    def public_address(self, host: Host, patience: float = 3) -> str | None:
        """What a new connection shows, or None if it does not work."""
        try:
            line, public = self.connect(host, patience)
        except OSError:
            return None
        line.close()
        return public

    def session(self, host: Host) -> Session:
        return self._cleanup.enter_context(closing(Session(host, *self.connect(host))))

    @contextmanager
    def browsing(
        self, hosts: Iterable[Host], every: float = 1, patience: float = 3
    ) -> Iterator[dict[Host, list[tuple[float, str | None]]]]:
        """Each host keeps making new connections. It notes when each ended, and what it showed."""
        seen: dict[Host, list[tuple[float, str | None]]] = {host: [] for host in hosts}

        def browse(host: Host, done: Event) -> None:
            while not done.is_set():
                began, public = time.monotonic(), self.public_address(host, patience)
                seen[host].append((time.monotonic(), public))
                done.wait(began + every - time.monotonic())

        with in_threads([lambda done, host=host: browse(host, done) for host in seen]):
            yield seen

    @contextmanager
    def downloading(
        self, hosts: Iterable[Host], connections: int = CONNECTIONS
    ) -> Iterator[Callable[[], Counter[Host]]]:
        """Gives a function that tells how many bytes each host has received, in order, so far.

        A download whose gateway changes is reset, or never hears of it and hangs. The function
        then starts another, as a user would.
        """
        town, hosts = self.town, list(hosts)
        clients: dict[Host, str] = {}
        totals: dict[tuple[Host, int], int] = {}
        sums, moved_at = Counter[Host](), dict[Host, float]()

        def run(name: str, where: str, *flags: str) -> None:
            town.start(name, where, "iperf3", "-i", "0", *flags)
            running.callback(town.stop, name, signal.SIGKILL)

        def start(chosen: Iterable[Host]) -> None:
            ports = {host: str(next(self._ports)) for host in chosen}
            for host, port in ports.items():
                run(f"iperf-{port}", INTERNET, "-s", "-B", SERVER[host.version], "-p", port)

            def listening() -> bool:
                listed = town.run(INTERNET, "ss", "-tlnH")
                return all(f":{port} " in listed for port in ports.values())

            wait_for("the iperf3 servers", listening)
            for host, port in ports.items():
                ends = "-c", SERVER[host.version], "-p", port, "-B", host.address
                how = "-R", "-t", "600", "-C", "cubic", "-P", str(connections)
                clients[host], moved_at[host] = f"iperf-{port}-client", time.monotonic()
                run(clients[host], host.namespace, *ends, *how)

        def received() -> Counter[Host]:
            for name in {host.namespace for host in hosts}:
                listed = received_by_socket(town.run(name, "ss", "-tinHO", f"dport != {ECHO}"))
                # A connection that was reset keeps the last total that was seen.
                totals.update({(Host(name, k), port): n for (k, port), n in listed.items()})
            now, ended = time.monotonic(), []
            for host in hosts:
                if (total := sum(n for (of, _), n in totals.items() if of == host)) > sums[host]:
                    sums[host], moved_at[host] = total, now
                if town.processes[clients[host]].poll() is not None or now > moved_at[host] + HUNG:
                    ended.append(host)
            if ended:
                start(ended)
            return Counter({host: sums[host] for host in hosts})

        with ExitStack() as running:
            start(hosts)
            yield received


@contextmanager
def in_threads(jobs: Iterable[Callable[[Event], None]]) -> Iterator[None]:
    """Each job runs until the event is set. An error in one is raised at the end."""
    jobs, done = list(jobs), Event()
    with ThreadPoolExecutor(len(jobs)) as pool:
        futures = [pool.submit(job, done) for job in jobs]
        try:
            yield
        finally:
            done.set()
    for future in futures:
        future.result()
