"""The optimisation models. All python-mip code is here."""
