/* Runs every kernel at every width on hostile samples, in exactly sized buffers for the sanitizers.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "host/host.h"
#include "maths.h"

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "line %d: %s\n", __LINE__, #condition);                                \
            exit(1);                                                                               \
        }                                                                                          \
    } while (0)

enum { ROWS = 1500, CELLS = 19, VALUES = ROWS * CELLS };

static float uniform(float low, float high)
{
    return low + (high - low) * (float)(rand() % 10001) / 10000.0f;
}

static float *readings(size_t count, float low, float high)
{
    const float odd[] = {NAN, INFINITY, -INFINITY, 0.0f, 3e38f, -3e38f, 1e-42f, 1400.0f, -1400.0f};
    float *values = malloc(count * sizeof *values);
    for (size_t k = 0; k < count; k++)
        values[k] = rand() % 20 ? uniform(low, high) : odd[rand() % 9];
    return values;
}

static void test_maths(void)
{
    for (float x = 1e-9f; x < 1e6f; x *= 1.01f) {
        const double exact = -expm1(-(double)x);
        CHECK(fabs((double)settled(x) - exact) <= 1e-5 * exact);
        CHECK(fabs((double)arcsinh(-x) - asinh(-(double)x)) <= 2e-7 * (1 + asinh((double)x)));
    }
}

static void test_estimator(int estimator, const bms_cell *cell, const float *settings)
{
    const size_t words = bms_host_listing(estimator)->state_words;
    float *soc0 = readings(CELLS, -1.0f, 1.2f), *first = malloc(VALUES * sizeof(float));
    float *inputs[] = {readings(VALUES, -9.0f, 9.0f), readings(VALUES, 2.5f, 4.5f),
                       readings(ROWS, -40.0f, 70.0f)};
    const bms_job job = {estimator, cell,  settings,
                         10.0f,     CELLS, malloc(CELLS * words * sizeof(float))};
    const bms_block block = {.samples = ROWS,
                             .current_a = inputs[0],
                             .voltage_v = inputs[1],
                             .temperature_c = inputs[2],
                             .temperature_is_shared = 1,
                             .soc = malloc(VALUES * sizeof(float))};
    for (int lanes = 1; lanes <= bms_host_widest(); lanes = lanes == 1 ? 4 : 2 * lanes) {
        bms_host_start(&job, soc0);
        bms_host_run(&job, &block, lanes);
        if (lanes == 1)
            memcpy(first, block.soc, VALUES * sizeof(float));
        CHECK(memcmp(first, block.soc, VALUES * sizeof(float)) == 0);
    }
    for (size_t k = 0; k < VALUES; k++)
        CHECK(first[k] >= 0.0f && first[k] <= 1.0f);
    float *owned[] = {soc0, first, inputs[0], inputs[1], inputs[2], job.states, block.soc};
    for (size_t k = 0; k < sizeof owned / sizeof *owned; k++)
        free(owned[k]);
}

/* shape's bits choose which of the table's axes have more than one point. */
static void test_shape(int estimator, const float *settings, int shape)
{
    static const float ocv_v[] = {3.0f, 3.6f, 3.6f, 4.2f}, temperature_c[] = {0.0f, 20.0f, 45.0f};
    static const float row[BMS_COLUMNS] = {0.02f, 0.01f, 1.0f,  0.01f, 0.0f,  0.01f,
                                           0.01f, 0.01f, 0.01f, 4.0f,  40.0f, 400.0f};
    bms_cell cell = {.ocv_v = ocv_v,
                     .temperature_c = temperature_c,
                     .ocv_points = 4,
                     .temperature_points = shape & 1 ? 3 : 1,
                     .soc_points = shape & 2 ? 5 : 1,
                     .directions = shape & 4 ? 2 : 1,
                     .rc_count = (shape + 2) % 4,
                     .has_transfer = shape & 1,
                     .capacity_ah = 3.0f,
                     .charge_efficiency = 0.99f,
                     .hysteresis_rate = 10.0f * (float)shape,
                     .usable_low_v = 1.5f,
                     .usable_high_v = 5.0f};
    const size_t count =
        (size_t)(cell.temperature_points * cell.soc_points * cell.directions) * BMS_COLUMNS;
    float *table = malloc(count * sizeof *table);
    for (size_t k = 0; k < count; k++)
        table[k] = row[k % BMS_COLUMNS] * uniform(0.5f, 2.0f);
    cell.table = table;
    test_estimator(estimator, &cell, settings);
    free(table);
}

/* Reads each estimator's settings from stdin, in list order. */
int main(void)
{
    int estimator = 0;
    test_maths();
    for (const bms_listing *listing; (listing = bms_host_listing(estimator)); estimator++) {
        float *settings = malloc(listing->setting_words * sizeof *settings);
        for (size_t k = 0; k < listing->setting_words; k++)
            CHECK(scanf("%f", &settings[k]) == 1);
        for (int shape = 0; shape < 8; shape++)
            test_shape(estimator, settings, shape);
        free(settings);
    }
    printf("%d estimators, up to %d lanes\n", estimator, bms_host_widest());
    return 0;
}
