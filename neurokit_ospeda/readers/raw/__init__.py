"""Extract an EDA channel and its metadata from an MNE Raw. The file reader and `mne_ospeda` share this code."""
