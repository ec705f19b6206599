"""Work that needs no sockets: simulation, design checks, propagation and campaigns."""
