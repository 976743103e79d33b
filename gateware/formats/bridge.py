"""What the host may assume of the UART bridge, which speaks LiteX's UARTBone protocol."""

BAUD_RATES = (3_000_000, 1_000_000, 115_200, 9_600)
"""The rates of the boards, in the order that the driver tries them.

Fastest first, because a command sent too fast arrives too short to do anything.
"""

BITS_PER_BYTE = 10
"""On a serial line, with its start and stop bits."""

COMMAND_SECONDS = 0.1
"""UARTBone abandons a command this long after its first byte."""

QUEUE_BYTES = 16
"""Bytes that our bridge keeps while it sends a reply. The stock one loses them."""
