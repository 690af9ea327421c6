"""The calibration job."""
