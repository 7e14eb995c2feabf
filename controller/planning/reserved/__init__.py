"""The method `reserved`: reserve, on every detour, what its link can really come to carry.

With L the base load per arc, q_k a flow of a_k from arc k's tail to its head that avoids k's link,
and Q_S the sum of q_k over the arcs of the failed links S:

    minimise μ such that, for every set S of at most F failures that does not split the network,
      every resource ρ:   sum over the live arcs l of ρ of (L(l) + Q_S(l)) / c(l)  <=  μ
      every arc l of S:   L(l) + Q_S(l)  <=  a_l

The LP is never written out. `search` adds the rows that are broken and the columns that `pricing`
finds to a small `master`, until the master's prices prove that nothing better is left. The bound
that a plan states is not the LP's word: `routing.guarantee` works it out from the final tables.
"""
