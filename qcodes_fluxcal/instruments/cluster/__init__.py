"""The ready-made readout for a Qblox Cluster. Nothing here imports the Qblox driver."""
