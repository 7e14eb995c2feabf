"""This package makes the controller's decisions, with no I/O.

`controller.Controller` is the only door. It is given `events` with the time, and when it is polled
it answers with messages to publish, requests for the broker, jobs to run, a checkpoint to save, and
the time of the next poll. The daemon, the tests and `replay` all drive it in that one way.

These parts are behind the door:

    lsdb        the link-state database: what exists, and which links are down, and why
    scheduler   the routing in force, and when to draft, solve and refine
    adverts     epochs: what subscribers have, and the messages that bring them up to date
    plans       sending the agents a plan, as `documents` writes it, and seeing that they follow it
    staging     a planned change in stages that cannot loop, for agents that follow only tables
    orders      what an operator has ordered: a pause, `drains`, names, and nodes to retire
    health      what is wrong now, as `findings` words it, with `islands` told apart
    load        each link's measured utilisation, for people
    election    which of the controllers on one prefix is in charge
    delivery    whether the broker has kept what was published
    handover    the note from which a restart or a standby learns what is down
    checkpoint  what is saved across restarts, in the types of `saved`
    legacy      all that exists only for older releases

When a link fails, the report arrives as a `Received` event, and `lsdb` records it and adds the link
to its set of links down. Nothing more happens until the next poll, so a flood of reports
makes few epochs. The poll has `scheduler` fail that link in the routing in force, and `adverts`
turn the difference into tables and a status. The next epoch waits for the `Delivered` event, and
takes in all that has happened by then. Once the mesh has been quiet for a while, `scheduler` asks
for a solve. Each agent is sent its result as one document, and the status has figures again once
all of them say that they follow it.

These invariants are always true:

- Only the controller in charge publishes tables, and it sends everything when it takes charge.
- Epochs rise. Each term starts above the clock, the saved reserve, and every epoch seen on the
  broker.
- A published routing uses no link that the database has down, and its bound is true or absent.
- A failure is published before it is saved. The note on the broker covers the moment between.
"""
