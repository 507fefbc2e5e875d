"""Resting ECGs in XML. Of each document, only the waveform is kept."""
