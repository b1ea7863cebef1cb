"""Start an estimator 25 points wrong, and see how soon it finds the truth."""

import bms_sim

log = bms_sim.simulate("lg-hg2", "urban", soc0=0.9, current_offset_a=0.03, voltage_noise_v=0.002)
result = bms_sim.replay(log, "lg-hg2", estimator="ekf", soc0=0.65)
print(result)
result.plot().savefig("wrong_start.png")
