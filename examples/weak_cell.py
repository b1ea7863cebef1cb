"""Find the cell that limits a pack."""

import bms_sim

log = bms_sim.simulate("lg-hg2", "urban", series=12, voltage_noise_v=0.002, seed=4)
result = bms_sim.replay(log, "lg-hg2", track_capacity=True)
weakest = result.limiting_cell[-1]
print(f"Cell {weakest + 1} has the least charge left.")
print(
    f"It holds {result.cell_capacity_ah[-1, weakest]:.2f} Ah, beside {result.cell_capacity_ah[-1].max():.2f} Ah."
)
result.plot().savefig("pack.png")
