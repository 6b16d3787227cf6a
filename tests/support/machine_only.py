"""The LSL settings of every test: discovery on this machine alone."""

MACHINE_ONLY = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
[log]
level = -2
[lab]
KnownPeers = {127.0.0.1}
"""
