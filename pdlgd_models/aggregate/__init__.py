"""The factor model, estimated from series of default rates and loss rates.

The notation is that of "The factor model" in docs/models.md. DR is a period's default rate, RL its
loss rate, and RL / DR its portfolio LGD. S_A and S_B are the systematic factors, and H maps an
account's loss driver B to its LGD. T is the number of periods.
"""
