"""Find the cell that limits a pack."""

import bms_sim

log = bms_sim.simulate("lg-hg2", "urban", series=12, voltage_noise_v=0.002, seed=4)
result = bms_sim.replay(log, "lg-hg2", track_capacity=True)
weakest = result.limiting_cell[-1]
print(f"Cell {weakest + 1} has the least charge left.")
capacity_ah = result.cell_capacity_ah[-1]
print(f"It holds {capacity_ah[weakest]:.2f} Ah, and the largest cell {capacity_ah.max():.2f} Ah.")
result.plot().savefig("pack.png")
