"""Work that needs no sockets: one flight, design checks, propagation and the paper."""
