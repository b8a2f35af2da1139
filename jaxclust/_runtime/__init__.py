"""The machine: cores, memory, devices, the compile cache, and how a job speaks to its user."""
