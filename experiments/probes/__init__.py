"""The probe: which classic fault, if any, explains what an agent learned on `distlqr/Probe-v0`."""
