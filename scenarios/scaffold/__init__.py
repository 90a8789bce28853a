"""Generation of the starter files that `windbid init` writes.

`starter` copies a preset. `drafting` writes a scenario for the user's data files (`--from`), and
uses the other modules to work out what each column holds.
"""
