"""The default method: the best routing for the calm network, and stored entries where ξ is poor.

Write H(S) for the least peak utilisation of any routing once the links S have failed, and W for the
largest H among the sets of one kind: single failures, larger sets within the budget, or dead nodes.

`planner` finds the base routing and the detours, which are a usable plan. `refinery` then works
through each kind, worst set first. A `worklist` holds the sets whose peak is not settled yet: first
under the quick upper bound of `routing.screen`, and then under their exact peak. If that is too far
above what is known of W, `rebalance` moves a few destinations until it is not, or until the prices
of its `search` prove that H(S) is higher. That proof raises what is known of W, so later sets need
less work, and most need none.

The bound is never the LP's word. It is the largest of the settled peaks, each worked out from
the final tables, and of the upper bounds that are still on the worklists. So it is true after every
step, and the work can stop at any of them.
"""
