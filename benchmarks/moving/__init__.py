"""The lab's parts for a mesh that changes. Run them on an idle machine with two cores or more.

Twelve nodes move between random waypoints, with the broker and the controller on one of them. Two
meshes follow the same trace at the same time: wr3 above `babeld -w`, and a quick babeld alone.
Every node sends every other ten small packets a second, and a packet counts only if a clean path,
whose links lose nothing, existed when it was sent.

    slow, fast  the nodes move at 8 m/s, or at 25 m/s
    fading      a link's loss rises evenly from none at 280 m to all at 400 m
    lossy       on the fixed mesh, two links in use lose 10%, and then every link loses 15%
    *-retries   a link that loses p of multicast loses p^8 of unicast, as Wi-Fi tries eight times
    leaf        a leaf changes its parent; the figure is the time that its worst stream lost
    cut-off     two halves are apart for longer than `hold`, and then rejoin
    no-daemon   the time from the agents' launch to full routes, and to the plan, with no babeld
    settle      the time from the nodes' stop until the mesh stays on its plan for 5 s
    channel     22 nodes hear each other, and each frame is charged its airtime on 802.11a

"TTL ran out" is the rise in the kernels' InHdrErrors, so it includes packets that had no path.
"Lag" is the most that the lab was late with a packet. Above a second the nodes move more slowly
than they should, which makes the run easier.
"""
