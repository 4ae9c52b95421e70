"""Long runs that measure accuracy, speed and memory. See README.md in this folder."""
