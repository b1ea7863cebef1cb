#include "plan.h"

#include <string.h>

#include "runner.h"
#include "store.h"
#include "timed.h"
#include "versions.h"

#define NO_KERNEL UINT32_MAX

typedef struct {
    uint32_t kernel, cell_at, settings_at;
} part_record;

typedef struct {
    uint32_t cells, probes;
    float step_s;
    uint32_t schedule, visit_steps, feedback_steps, uses_capacity, learns;
    part_record parts[BMS_ROLES];
} plan_record;

static int suits_role(const plan_record *record, int role)
{
    static const uint8_t stages[BMS_ROLES] = {
        [BMS_ROLE_WIRING] = KERNEL_wiring,     [BMS_ROLE_PROBES] = KERNEL_probes,
        [BMS_ROLE_HEALTH] = KERNEL_health,     [BMS_ROLE_PACK] = KERNEL_pack,
        [BMS_ROLE_MISMATCH] = KERNEL_mismatch, [BMS_ROLE_AUDIT] = KERNEL_audit,
        [BMS_ROLE_PROTECT] = KERNEL_protect,   [BMS_ROLE_LIMITS] = KERNEL_limits,
        [BMS_ROLE_BALANCE] = KERNEL_balance};
    static const uint32_t schedules[] = {[BMS_EVERY_CELL] = NO_KERNEL,
                                         [BMS_SEQUENTIAL] = KERNEL_compensate,
                                         [BMS_EXTREMES] = KERNEL_extremes};
    const uint32_t kernel = record->parts[role].kernel;
    switch (role) {
    case BMS_ROLE_SCREEN:
        return kernel == KERNEL_screen;
    case BMS_ROLE_FILTERS:
        return record->learns ? kernel == KERNEL_robust && record->schedule == BMS_EVERY_CELL
                              : kernel < FIRST_STAGE;
    case BMS_ROLE_COMPENSATOR:
        return record->schedule == BMS_SEQUENTIAL ? kernel < FIRST_STAGE : kernel == NO_KERNEL;
    case BMS_ROLE_SCHEDULE:
        return kernel == schedules[record->schedule];
    default:
        return kernel == stages[role] || kernel == NO_KERNEL;
    }
}

static int find_part(const part_record *record, bms_part *part, bms_cell *cell)
{
    part->kernel = NULL;
    if (record->kernel == NO_KERNEL)
        return 1;
    if (!fits(record->settings_at, listing_of(record->kernel).setting_words))
        return 0;
    part->kernel = &timed_kernels[record->kernel];
    part->settings = whole_settings(record->kernel, memory + record->settings_at);
    part->cell = cell;
    return find_cell(record->cell_at, cell);
}

const bms_plan *find_plan(uint32_t at)
{
    static bms_plan plan;
    static bms_cell cells[BMS_ROLES];
    plan_record record;
    if (!fits(at, sizeof record / 4))
        return NULL;
    memcpy(&record, memory + at, sizeof record);
    const int can_feed_back = record.learns || record.parts[BMS_ROLE_HEALTH].kernel != NO_KERNEL;
    if (record.cells < 1 || record.cells > MOST_CELLS || record.probes > MOST_CELLS ||
        !is_step(record.step_s) || record.schedule > BMS_EXTREMES ||
        (record.feedback_steps && !can_feed_back))
        return NULL;
    for (int role = 0; role < BMS_ROLES; role++)
        if (!suits_role(&record, role) ||
            !find_part(&record.parts[role], &plan.parts[role], &cells[role]))
            return NULL;
    plan.cells = (int32_t)record.cells;
    plan.probes = (int32_t)record.probes;
    plan.step_s = record.step_s;
    plan.schedule = (enum bms_schedule)record.schedule;
    plan.visit_steps = record.visit_steps;
    plan.feedback_steps = record.feedback_steps;
    plan.uses_capacity = record.uses_capacity;
    plan.learnt = record.learns ? bms_robust_learnt : NULL;
    plan.share_offset = record.learns ? bms_robust_share_offset : NULL;
    return &plan;
}
