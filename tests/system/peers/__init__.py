"""The PLC's side of each protocol, written apart from the C code."""
