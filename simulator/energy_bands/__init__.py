"""`windbid bands`. A folder named `bands` would hide the function `simulator.bands`."""
