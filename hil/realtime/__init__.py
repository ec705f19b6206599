"""The clock, the scheduler and systemd: all that is Linux's own."""
