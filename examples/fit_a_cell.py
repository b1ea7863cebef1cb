"""Fit a cell to two logs, and see where the model misses. Paths of your own files can replace the logs."""

import polars as pl

import bms_sim

slow = bms_sim.simulate("samsung-30t", "constant", c_rate=-0.05, step_s=60)
drive = bms_sim.simulate("samsung-30t", "urban", voltage_noise_v=0.001)
fit = bms_sim.fit([slow, drive], name="mine", details=True)
print(fit)
print(fit.residuals().sort(pl.col("Residual / V").abs(), descending=True, nulls_last=True).head(5))
fit.plot().savefig("residuals.png")
fit.cell.save("mine.json")
