"""Showing what a protector did: reasons, timelines, plots and waveform files."""
