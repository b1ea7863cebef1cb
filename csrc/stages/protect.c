/* Trips on a limit that stays crossed, and releases once the reading is well back inside. */
#include "stage.h"

/* Each is also its trip's bit in enum bms_trip. */
enum {
    WATCH_OVER_V,
    WATCH_UNDER_V,
    WATCH_CHARGE_A,
    WATCH_DISCHARGE_A,
    WATCH_HOT,
    WATCH_COLD,
    WATCH_UNFIT_TO_CHARGE,
    WATCH_BLIND,
    WATCHES
};

/* An excursion is remembered for this long beyond its delay while its reading is lost. That is
 * longer than a slow probe stays silent. */
#define REMEMBERED_S 65.0f

/* What one sample says of a limit. A lost reading is neither beyond it nor inside it. */
typedef struct {
    int is_beyond, is_back, is_lost;
} protect_sight;

/* A lone sample never changes anything, however long the step. Only a reading that is seen to be
 * inside ends an excursion, so the delay runs on through lost ones. */
static uint32_t protect_watch(bms_protect *state, int place, protect_sight sight, float delay_s,
                              const bms_protect_settings *settings, float step_s)
{
    float *pending_s = &state->pending_s[place];
    const int is_tripped = state->is_tripped[place] != 0, is_second = *pending_s > 0.0f;
    const int argues = is_tripped ? sight.is_back : sight.is_beyond;
    const int runs_on =
        !is_tripped && is_second && sight.is_lost && *pending_s < delay_s + REMEMBERED_S + step_s;
    *pending_s = argues || runs_on ? *pending_s + step_s : 0.0f;
    /* The hundredth of a step is for rounding in the sum. */
    if (argues && is_second &&
        *pending_s + 0.01f * step_s >= (is_tripped ? settings->release_delay_s : delay_s)) {
        state->is_tripped[place] = (uint32_t)!is_tripped;
        *pending_s = 0.0f;
    }
    return state->is_tripped[place] != 0 ? 1u << place : 0u;
}

/* Of a reading that must stay below `limit`. What cannot be seen is not back inside. */
INLINE protect_sight protect_below(float reading, float limit, float release, int is_seen,
                                   int is_lost)
{
    const protect_sight sight = {reading > limit, is_seen && reading < release, is_lost};
    return sight;
}

INLINE void protect_widen(lane *least, lane *most, lane reading)
{
    *least = pick(is_number(reading), lesser(reading, *least), *least);
    *most = pick(is_number(reading), greater(reading, *most), *most);
}

BMS_API void bms_protect_step(bms_protect *state, bms_protect_cell *cells, const bms_cell *cell,
                              const bms_protect_settings *settings, bms_string *string)
{
    const bms_protect_settings *s = settings;
    const float current_a = or_else(string->current_a, 0.0f), step_s = string->step_s;
    const int sees_a = is_known(string->current_a);
    int is_blind = !sees_a, lacks_cell_c = 0;
    (void)cells;
    (void)cell;
    lane least_v = splat(1e30f), most_v = -least_v, least_c = least_v, most_c = most_v;
    EACH_GROUP (k, left, string) {
        const lane voltage_v = load_cells(string->voltage_v + k, 1, left);
        is_blind |= any(fails(is_number(voltage_v)));
        protect_widen(&least_v, &most_v, voltage_v);
        const lane cell_c = load_cells(string->temperature_c + k, 1, left);
        lacks_cell_c |= !string->has_probes && any(fails(is_number(cell_c)));
        protect_widen(&least_c, &most_c, cell_c);
    }
    const float low_v = least_of(least_v), high_v = most_of(most_v);
    float low_c = least_of(least_c), high_c = most_of(most_c);
    if (string->has_probes) {
        low_c = or_else(string->coldest_c, 1e30f);
        high_c = or_else(string->hottest_c, -1e30f);
    }
    const int sees_v = !is_blind, sees_c = low_c <= high_c;
    /* The probes that still work may release a trip, but the lost one may be the one beyond. */
    const int lacks_c = !sees_c || (string->faults & BMS_TEMPERATURE_LOST) || lacks_cell_c;
    is_blind |= string->has_probes && !sees_c;
    /* Both ends of the range for charging share one watch. The worse end names the trip. */
    const float top_c = s->charge_hot_c != 0.0f ? high_c : -1e30f;
    const int is_unfit = low_c < s->charge_cold_c || top_c > s->charge_hot_c;
    const float cold_by_c = s->charge_cold_release_c - low_c,
                hot_by_c = top_c - s->charge_hot_release_c;
    const protect_sight sights[WATCHES] = {
        protect_below(high_v, s->over_v, s->over_release_v, sees_v, !sees_v),
        protect_below(-low_v, -s->under_v, -s->under_release_v, sees_v, !sees_v),
        protect_below(current_a, s->charge_a, s->charge_release_a, sees_a, !sees_a),
        protect_below(-current_a, s->discharge_a, s->discharge_release_a, sees_a, !sees_a),
        protect_below(high_c, s->hot_c, s->hot_release_c, sees_c, lacks_c),
        protect_below(-low_c, -s->cold_c, -s->cold_release_c, sees_c, lacks_c),
        {is_unfit, sees_c && cold_by_c < 0.0f && hot_by_c < 0.0f, lacks_c},
        {is_blind, !is_blind, 0}};
    uint32_t trips = 0;
    UNROLL_ON_HOST
    for (int place = 0; place < WATCHES; place++) {
        const float delay_s = place <= WATCH_UNDER_V       ? s->voltage_delay_s
                              : place <= WATCH_DISCHARGE_A ? s->current_delay_s
                              : place < WATCH_BLIND        ? s->temperature_delay_s
                                                           : s->sensor_delay_s;
        trips |= protect_watch(state, place, sights[place], delay_s, s, step_s);
    }
    if ((trips & BMS_TOO_COLD_TO_CHARGE) && hot_by_c > cold_by_c)
        trips ^= BMS_TOO_COLD_TO_CHARGE | BMS_TOO_HOT_TO_CHARGE;
    string->trips = trips;
    /* A pack that wakes up cold or hot gets no charge while that trip is still qualifying. */
    const int may_be_unfit = is_unfit || state->pending_s[WATCH_UNFIT_TO_CHARGE] > 0.0f;
    string->may_charge = !(trips & BMS_STOPS_CHARGE) && !(state->was_warm == 0 && may_be_unfit);
    string->may_discharge = !(trips & BMS_STOPS_DISCHARGE);
    state->was_warm = may_be_unfit ? state->was_warm : 1;
}
