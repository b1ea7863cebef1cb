"""A linear Kalman filter on ten segments for each direction, under wrong starts and sensor faults."""

import numpy as np

from ..arrays import Floats
from ..cell import Cell
from ..logs import Log
from ..plant import Sensors, mismatched
from ..scheduler import replay
from .findings import IMPROVED, PUBLISHED, Claim, Findings
from .segments import identify
from .trials import both_forms, error_points, model_plot, rmse_points, robust, soc_plot, traces
from .truth import at_size, drive, measured

TITLE = "Xu, Gao and Yang (2016): a Kalman filter on a model for each direction"
CAPACITY_AH, SLOW_STEP_S = 48.5, 30
SENSORS = Sensors(0.05, 0, 0.001)
SET_UP = {
    "Cell": "The paper prints no circuit, so it is identified as the paper did: the OCV at C/25, then ten "
    "segments for each direction by least squares on pulses.",
    "Truth": "a123-26650 at 48.5 Ah, with its three RC pairs and slow hysteresis, and each resistance "
    "drawn within a tenth. The voltage errors below are what the identified models leave of it.",
    "Load": "Ten pulses at C/2 with rests of 5 minutes, down from full or up from 5 %. The models are "
    "judged on a pulse power test down to 10 %.",
    "Sensors": "Noise of 50 mA and 1 mV, and each test's own fault.",
}
OPEN_LOOP = dict.fromkeys(["soc0_std", "rc0_std_v", "soc_noise", "rc_noise_v"], 0.0)
# The current sensor's noise and drift in A.
FAULTS = {"noise of 5 A": (5, 0), "a drift of +5 A": (1, 5), "a drift of -5 A": (1, -5)}
CLAIMS = [
    Claim(
        "The improved model follows the voltage better.",
        ["Voltage std of the improved model", "Voltage std of the traditional model"],
    ),
    Claim(
        "It also corrects a wrong start better.",
        ["RMSE from 20 points off, discharging", "The same on the traditional model"],
    ),
    *(
        Claim(
            f"The filter beats counting under {fault}.",
            [f"RMSE with {fault}, discharging", f"By counting with {fault}, discharging"],
        )
        for fault in list(FAULTS)[1:]
    ),
]


def _pulses_a(sign: int) -> Floats:
    return np.tile(np.repeat([sign * CAPACITY_AH / 2, 0], [684, 300]), 10)


def experiment(findings: Findings, seed: int) -> None:
    factors = np.random.default_rng(seed).uniform(0.9, 1.1, 5).tolist()
    real = mismatched(at_size("a123-26650", CAPACITY_AH), resistance=factors)
    slow_a = np.full(25 * 3600 // SLOW_STEP_S, CAPACITY_AH / 25)
    slow = [drive(real, sign * slow_a, soc0, step_s=SLOW_STEP_S)[0] for sign, soc0 in ((-1, 1.0), (1, 0.0))]
    truths = {
        "discharging": drive(real, _pulses_a(-1), 1.0)[0],
        "charging": drive(real, _pulses_a(1), 0.05)[0],
    }
    tests = [[measured(log, SENSORS, seed + 1000) for log in logs] for logs in (slow, truths.values())]
    model, traditional = (identify(real, tests[0], tests[1], is_improved) for is_improved in (True, False))
    _judge_models(findings, real, {"improved": model, "traditional": traditional}, seed)
    for way, truth in truths.items():
        _wrong_start(findings, way, measured(truth, SENSORS, seed), model, traditional, seed)
        _sensor_faults(findings, way, truth, model, seed)
    _series(findings, real, model, seed)


def _judge_models(findings: Findings, real: Cell, models: dict[str, Cell], seed: int) -> None:
    rounds = np.repeat(CAPACITY_AH * np.array([-1, 0, 0.75, 0, -0.5, 0]), [10, 40, 10, 40, 710, 1800])
    truth, missed_v = drive(real, np.tile(rounds, 9), 1.0)[0], {}
    for (name, model), paper_mv in zip(models.items(), (7.08, 15.07), strict=True):
        runs = both_forms(truth, model, "kf", 1.0, OPEN_LOOP, OPEN_LOOP)
        missed_v[f"{name} model"] = truth.voltage_v - runs[PUBLISHED].model_v
        stds = {form: 1000 * np.std(np.abs(truth.voltage_v - x.model_v)) for form, x in runs.items()}
        findings.add(f"Voltage std of the {name} model", paper_mv, stds, "mV")
    if seed == 0:
        findings.plots["Figs. 7, 8, 11 and 12: the two models"] = model_plot(truth, missed_v)


def _wrong_start(findings: Findings, way: str, log: Log, model: Cell, traditional: Cell, seed: int) -> None:
    guess = 0.8 if way == "discharging" else 0.25
    runs = both_forms(log, model, "kf", guess) | robust(log, model, guess)
    findings.add(f"RMSE from 20 points off, {way}", None, rmse_points(runs))
    shown = {"improved model": runs[PUBLISHED], "counting": replay(log, model, "counting", guess)}
    if way == "discharging":
        plain = both_forms(log, traditional, "kf", guess)
        findings.add("The same on the traditional model", None, rmse_points(plain))
        shown["traditional model"] = plain[PUBLISHED]
    if seed == 0:
        findings.plots[f"Figs. 9, 10 and 15: a wrong start, {way}"] = soc_plot("As published", shown)


def _sensor_faults(findings: Findings, way: str, truth: Log, model: Cell, seed: int) -> None:
    soc0, panels = float(np.asarray(truth.reference_soc)[0]), {}
    logs = {
        name: measured(truth, Sensors(*amps, SENSORS.voltage_noise_v), seed) for name, amps in FAULTS.items()
    }
    first_s = 2000 if way == "discharging" else 600
    is_brief = (truth.time_s % first_s < 10) & (truth.time_s >= first_s) & (truth.time_s < 3.5 * first_s)
    for name, is_lost in (
        ("the voltage lost for 10 s", is_brief),
        ("the voltage lost for good", truth.time_s >= 1800),
    ):
        logs[name] = measured(truth, SENSORS, seed)
        logs[name].voltage_v[is_lost] = 0
    for name, log in logs.items():
        runs, counted = (
            both_forms(log, model, "kf", soc0) | robust(log, model, soc0),
            replay(log, model, "counting", soc0),
        )
        findings.add(f"RMSE with {name}, {way}", None, rmse_points(runs))
        if "drift" in name:
            findings.add(f"By counting with {name}, {way}", None, rmse_points({PUBLISHED: counted}))
        shown = {"as published": runs[PUBLISHED], "improved": runs[IMPROVED], "counting": counted}
        panels[name.replace("the voltage", "voltage").replace(" for", "\nfor")] = {
            k: error_points(x) for k, x in shown.items()
        }
    if seed == 0:
        findings.plots[f"Figs. 13 and 14: sensor faults, {way}"] = traces(
            "Error in points", truth.time_s, panels
        )


def _series(findings: Findings, real: Cell, model: Cell, seed: int) -> None:
    truth, soc = drive(real, _pulses_a(-1), [1.0, 0.85])
    log = measured(truth, SENSORS, seed)
    runs = both_forms(log, model, "kf", None) | robust(log, model, None)
    gaps = {form: 100 * abs(np.diff(x.cell_soc[-1] - soc[-1])[0]) for form, x in runs.items()}
    findings.add("Error of the gap between two cells at the end", None, gaps)
    if seed == 0:
        cells = {f"cell {k + 1}": 100 * x for k, x in enumerate(runs[PUBLISHED].cell_soc.T)}
        panels = {"SOC / %": cells | {"true": 100 * soc[:, 0], "true ": 100 * soc[:, 1]}}
        findings.plots["Fig. 16: two cells in series"] = traces(
            "As published, started from the voltage", log.time_s, panels
        )
