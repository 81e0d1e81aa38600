"""TERRA: labelling and repairing a scan. The files beside the scan are the only state."""
