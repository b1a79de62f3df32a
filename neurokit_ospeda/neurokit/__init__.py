"""The NeuroKit2 adapter."""
