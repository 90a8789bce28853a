"""The first files that `windbid init` writes."""
