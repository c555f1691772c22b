"""The study file, and the runs that join the other layers."""
