"""What an MNE Raw says about an EDA channel. The file reader and `mne_ospeda` both ask here."""
