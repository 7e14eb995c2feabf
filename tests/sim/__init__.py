"""The simulator: real agents and real controllers, on one clock, in a model of everything else.

world     the clock; `broker` is the broker, and `daemon` drives a controller
medium    who hears whom, and the routing daemon that runs underneath wr3
kernel    a node's interfaces, rules and routes
node      drives an agent; `session` carries its MQTT over the routes that the kernels have
mesh      all of these together
referee   the four invariants
faults    what can go wrong; `scenario` draws faults from a seed, and shortens a trace that fails
"""
