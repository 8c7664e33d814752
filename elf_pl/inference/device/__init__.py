"""What calibrations show of a device: its readout, its initial error, its rate and its gain. Values share these."""
