/* Runs a string's estimators and stages in order, by a plan. SPDX-License-Identifier: MIT
 *
 * bms_system.h wraps this for one exported configuration, and is what firmware should call. The
 * test firmware uses it directly, with a plan that comes over the wire. It gives the same bits as
 * the scheduler in Python. */
#ifndef BMS_CYCLE_H
#define BMS_CYCLE_H

#include "bms_pack.h"
#include "bms_state.h"

#ifdef __cplusplus
extern "C" {
#endif

enum bms_schedule { BMS_EVERY_CELL, BMS_SEQUENTIAL, BMS_EXTREMES };

/* The places in a plan, in the order in which they run. */
enum bms_role {
    BMS_ROLE_WIRING,
    BMS_ROLE_SCREEN,
    BMS_ROLE_PROBES,
    BMS_ROLE_FILTERS,     /* the estimators; under BMS_SEQUENTIAL, the counters */
    BMS_ROLE_COMPENSATOR, /* the estimator that visits */
    BMS_ROLE_SCHEDULE,    /* the compensate or the extremes stage */
    BMS_ROLE_HEALTH,
    BMS_ROLE_PACK,
    BMS_ROLE_MISMATCH,
    BMS_ROLE_AUDIT,
    BMS_ROLE_PROTECT,
    BMS_ROLE_LIMITS,
    BMS_ROLE_BALANCE,
    BMS_ROLES
};

/* An estimator or a stage behind untyped pointers. What it does not have is NULL. */
typedef struct bms_kernel {
    const char *kind;
    size_t fixed_bytes, cell_bytes;
    void (*stage)(void *state, void *cells, const bms_cell *, const void *settings, bms_string *);
    void (*start)(void *state, const bms_cell *, const void *settings, float soc0);
    void (*estimate)(void *state, const bms_cell *, const void *settings, const bms_sample *,
                     bms_estimate *);
} bms_kernel;

/* Each defines a static `name##_kernel`, so that only what a plan names is linked. */
#define BMS_DEFINE_STAGE(name, cell_bytes)                                                         \
    static void name##_stage(void *state, void *cells, const bms_cell *cell, const void *settings, \
                             bms_string *string)                                                   \
    {                                                                                              \
        bms_##name##_step(state, cells, cell, settings, string);                                   \
    }                                                                                              \
    static const bms_kernel name##_kernel = {                                                      \
        #name, sizeof(bms_##name), cell_bytes, name##_stage, NULL, NULL}

#define BMS_DEFINE_ESTIMATOR(name)                                                                 \
    static void name##_start(void *state, const bms_cell *cell, const void *settings, float soc0)  \
    {                                                                                              \
        bms_##name##_start(state, cell, settings, soc0);                                           \
    }                                                                                              \
    static void name##_estimate(void *state, const bms_cell *cell, const void *settings,           \
                                const bms_sample *sample, bms_estimate *estimate)                  \
    {                                                                                              \
        bms_##name##_step(state, cell, settings, sample, estimate);                                \
    }                                                                                              \
    static const bms_kernel name##_kernel = {                                                      \
        #name, 0, sizeof(bms_##name), NULL, name##_start, name##_estimate}

typedef struct bms_part {
    const bms_kernel *kernel; /* NULL if the plan does without it */
    const bms_cell *cell;
    const void *settings;
} bms_part;

typedef struct bms_plan {
    int32_t cells, probes;
    float step_s;
    enum bms_schedule schedule;
    uint32_t visit_steps;
    uint32_t feedback_steps; /* 0 if nothing is fed back to the filters */
    uint32_t uses_capacity;  /* 0 if health runs only for the resistance */
    /* bms_robust_learnt and bms_robust_share_offset if the filters own those, or NULL. */
    void (*learnt)(const bms_robust *, const bms_cell *, bms_learnt *);
    void (*share_offset)(bms_robust *, const bms_cell *, float);
    bms_part parts[BMS_ROLES];
    /* bms_kibam_count if the filters are counters as published, or NULL. */
    void (*count)(bms_kibam *, const bms_cell *, const bms_kibam_settings *, bms_string *);
} bms_plan;

/* With a plan's memory, this is all that lasts from one sample to the next. */
typedef struct bms_progress {
    uint32_t visited_cell, steps_in_visit, steps_to_feedback;
    uint32_t has_guess;
    float slept_s; /* until the next sample */
} bms_progress;

typedef struct bms_cycle {
    bms_progress progress;
    bms_string string;
} bms_cycle;

/* A plan's memory holds the parts' states in order, then the string's arrays, bleed_a first. */
#define BMS_CELL_ARRAYS 19
#define BMS_ARRAY_BYTES(cells, probes) (sizeof(float) * (BMS_CELL_ARRAYS * (cells) + (probes)))

/* The bytes of a part's state, and where it begins. At BMS_ROLES, the arrays begin. */
size_t bms_part_bytes(const bms_plan *plan, int role);
size_t bms_part_at(const bms_plan *plan, int role);

/* Zeroes the cycle and the memory, and points the string at its arrays. */
void bms_cycle_clear(bms_cycle *cycle, const bms_plan *plan, void *memory);

/* Points the string at its arrays, which is needed again if the memory has moved. */
void bms_cycle_point(bms_cycle *cycle, const bms_plan *plan, void *memory);

/* Starts the filters of a cleared cycle from string.soc. */
void bms_cycle_start(bms_cycle *cycle, const bms_plan *plan, void *memory);

/* Says that the string has rested, unmeasured, since the last sample. */
void bms_cycle_sleep(bms_cycle *cycle, const bms_plan *plan, void *memory, float slept_s);

/* Fill in the string's current_a, voltage_v, temperature_c and probe_c, and read the rest after. */
void bms_cycle_step(bms_cycle *cycle, const bms_plan *plan, void *memory);

#ifdef __cplusplus
}
#endif

#endif
