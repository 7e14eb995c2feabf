"""Everything that the controller does only for the sake of older releases is in this package.

`upgrade` turns what they wrote into what this release writes, and `replay` plays their recordings.
"""
