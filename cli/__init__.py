"""The `rel` command, a thin layer over the public API.

main.py is the way in. It has options.py read the words, and commands.py do what they say.
"""
