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
    WATCH_BLIND
};

/* A lone sample never changes anything, however long the step. */
static uint32_t protect_watch(bms_protect *state, int place, int is_beyond, int is_back,
                              float delay_s, const bms_protect_settings *settings, float step_s)
{
    const int is_tripped = state->is_tripped[place] != 0,
              is_second = state->pending_s[place] > 0.0f;
    float *pending_s = &state->pending_s[place];
    *pending_s = (is_tripped ? is_back : is_beyond) ? *pending_s + step_s : 0.0f;
    /* The hundredth of a step is for rounding in the sum. */
    if (is_second && *pending_s > 0.0f &&
        *pending_s + 0.01f * step_s >= (is_tripped ? settings->release_delay_s : delay_s)) {
        state->is_tripped[place] = (uint32_t)!is_tripped;
        *pending_s = 0.0f;
    }
    return state->is_tripped[place] != 0 ? 1u << place : 0u;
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
    int is_blind = !sees_a;
    (void)cells;
    (void)cell;
    lane least_v = splat(1e30f), most_v = -least_v, least_c = least_v, most_c = most_v;
    EACH_GROUP (k, left, string) {
        const lane voltage_v = load_cells(string->voltage_v + k, 1, left);
        is_blind |= any(fails(is_number(voltage_v)));
        protect_widen(&least_v, &most_v, voltage_v);
        protect_widen(&least_c, &most_c, load_cells(string->temperature_c + k, 1, left));
    }
    const float low_v = least_of(least_v), high_v = most_of(most_v);
    float low_c = least_of(least_c), high_c = most_of(most_c);
    if (string->has_probes) {
        low_c = or_else(string->coldest_c, 1e30f);
        high_c = or_else(string->hottest_c, -1e30f);
    }
    /* What cannot be seen is not back inside. */
    const int sees_v = !is_blind, sees_c = low_c <= high_c;
    is_blind |= string->has_probes && !sees_c;
    uint32_t trips =
        protect_watch(state, WATCH_OVER_V, high_v > s->over_v, sees_v && high_v < s->over_release_v,
                      s->voltage_delay_s, s, step_s);
    trips |= protect_watch(state, WATCH_UNDER_V, low_v < s->under_v,
                           sees_v && low_v > s->under_release_v, s->voltage_delay_s, s, step_s);
    trips |=
        protect_watch(state, WATCH_CHARGE_A, current_a > s->charge_a,
                      sees_a && current_a < s->charge_release_a, s->current_delay_s, s, step_s);
    trips |=
        protect_watch(state, WATCH_DISCHARGE_A, -current_a > s->discharge_a,
                      sees_a && -current_a < s->discharge_release_a, s->current_delay_s, s, step_s);
    trips |= protect_watch(state, WATCH_HOT, high_c > s->hot_c, sees_c && high_c < s->hot_release_c,
                           s->temperature_delay_s, s, step_s);
    trips |= protect_watch(state, WATCH_COLD, low_c < s->cold_c,
                           sees_c && low_c > s->cold_release_c, s->temperature_delay_s, s, step_s);
    /* Both ends of the range for charging share one watch. The worse end names the trip. */
    const float top_c = s->charge_hot_c != 0.0f ? high_c : -1e30f;
    const int is_unfit = low_c < s->charge_cold_c || top_c > s->charge_hot_c;
    const float cold_by_c = s->charge_cold_release_c - low_c,
                hot_by_c = top_c - s->charge_hot_release_c;
    if (protect_watch(state, WATCH_UNFIT_TO_CHARGE, is_unfit,
                      sees_c && cold_by_c < 0.0f && hot_by_c < 0.0f, s->temperature_delay_s, s,
                      step_s))
        trips |= hot_by_c > cold_by_c ? BMS_TOO_HOT_TO_CHARGE : BMS_TOO_COLD_TO_CHARGE;
    trips |= protect_watch(state, WATCH_BLIND, is_blind, !is_blind, s->sensor_delay_s, s, step_s);
    string->trips = trips;
    /* A pack that wakes up cold or hot gets no charge while that trip is still qualifying. */
    string->may_charge = !(trips & BMS_STOPS_CHARGE) && !(state->was_warm == 0 && is_unfit);
    string->may_discharge = !(trips & BMS_STOPS_DISCHARGE);
    state->was_warm = is_unfit ? state->was_warm : 1;
}
