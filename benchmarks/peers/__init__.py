"""Other tools, run as black boxes on the same data.

``python``, ``batches`` and ``r`` hold the peers, ``cache`` remembers their results, and
``recorded`` has the figures of those that take hours.
"""
