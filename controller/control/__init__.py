"""The decisions, without I/O. Time comes in as an argument, in monotonic seconds."""
