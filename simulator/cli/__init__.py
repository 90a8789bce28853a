"""The `windbid` command."""
