"""This package has the topics and payloads. Each message has one class, which both ends use.

topics      where each message goes
payloads    what all payloads have in common
status      the controller's status and its last will
tables      a node's table, and who owns which prefixes
plans       the document in which a plan reaches a node
claims      the rules for what a node may announce
reports     what a node says of itself, its links and its traffic
inputs      all that a controller may be sent, parsed; the agent does not import it
handover    what controllers tell each other
orders      what an operator tells the controller to do
standing    what outlives a controller: the orders in force, and the missing nodes
health      what is wrong now, in words
"""
