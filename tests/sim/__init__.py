"""The simulator: real agents and real controllers, on one clock, in a model of everything else.

world     the clock; `broker` is the broker, and `daemon` drives a controller
medium    who hears whom, and the routing daemon that runs underneath wr3
kernel    a node's interfaces, rules and routes
node      drives an agent; `session` carries its MQTT over the routes that the kernels have
mesh      all of these together
referee   the four invariants
faults    what can go wrong; `scenario` draws faults from a seed, and shortens a trace that fails

The models are simple. The medium has no collisions and no queues, a processor takes no time, TCP
has no congestion window, and the routing daemon never loops. Only IPv4 streams are followed, and
every node is taken to send a trickle to every other, so that the links in use are busy.
"""
