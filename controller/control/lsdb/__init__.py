"""The link-state database: every reporter's last word, and what follows from those words.

database    takes a report or a timer, and keeps the set of links down up to date
retained    decides whether a message is news
linkstate   the last words, and the one function that says whether they take a link down
holddown    how long a link that has returned must wait
topology    which nodes and links exist, from the file, snapshots (`merging`) and neighbour
            reports (`matching`)
agents      which nodes run an agent, and so may be routed through
claims      what a node may say about itself
traffic     measured demand, and when it has moved far enough to matter
drift       the network to plan for, which ignores small changes in what is measured
"""
