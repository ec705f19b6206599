"""The MCAP record of a flight: writing, reading, replay and export."""
