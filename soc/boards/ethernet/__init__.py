"""Etherbone on a Colorlight's gigabit port. It needs LiteEth, from the extra `fpga`."""
