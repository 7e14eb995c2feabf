"""What to build next: each step adds the one link or gateway that helps most.

Trying every candidate with a real solve would take hours on a city. So `ranking` picks one by a
`relaxation`: the least peak of any routing, with nothing down and under the failures that strain
the mesh most. The prices of each such LP put a floor under the peak of every candidate at once, so
only a few of the `candidates` need an LP of their own. `cutoffs` finds the demand to which each
would give a path, or a way round.

The `adviser` then gives that pick a real solve, from which every stated figure comes. If it falls
short of what the ranking expected, the ranking learns the failure that it had missed, and picks
again. `variation` asks how far the advice rests on modelled demand, and `words` explains it.
"""

from controller.advice.adviser import advise

__all__ = ["advise"]
