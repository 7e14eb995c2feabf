"""HTTP, read-only: health, metrics, and one live page.

The page shares a process with the event loop that answers failures, and must not delay it. So the
loop only passes on what has been worked out elsewhere: the picture of the mesh in a thread, once
for each routing (`views`), the history in a thread (`past`), and the answers to questions in the
desk's child process. Each kind of work is done one request at a time, with rests between.

The server speaks in ids. The browser puts the names to them, and does the layout.
"""
