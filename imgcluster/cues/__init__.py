"""A file for each cue, which holds all that is special to it. No cue knows of another.

To add one, write its file with a class that the name CUE points to, and add the file's name to
`options.CUES`.
"""
