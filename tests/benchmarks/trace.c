/* The loop of procs/nodes/mapper/occupancy/rays.py `trace`, for comparison. The benchmark defines its constants. */
#include <stdint.h>
#include <stdlib.h>

void trace(int8_t *restrict cells, int64_t width, int64_t start, int64_t column, int64_t row,
           const int32_t (*restrict rays)[3], int64_t count, int64_t repeats)
{
    int8_t crossed[256], grazed[256];
    for (int value = -128; value < 128; value++) {
        crossed[(uint8_t)value] = value - MISS > LOWEST ? value - MISS : LOWEST;
        grazed[(uint8_t)value] = value - (LOWEST_BESIDE_WALL < value && value <= 0);
    }
    while (repeats--) {
        for (int64_t ray = 0; ray < count; ray++) {
            int64_t across = rays[ray][0] - column, up = rays[ray][1] - row, guard = rays[ray][2];
            int64_t major = llabs(across), minor = llabs(up);
            int64_t ahead = across > 0 ? 1 : -1, aside = up > 0 ? width : -width;
            if (minor > major) {
                int64_t length = major, step = ahead;
                major = minor, minor = length, ahead = aside, aside = step;
            }
            double unit = 4294967296.0 / (major ? major : 1);
            int64_t along = start, error = (int64_t)((major - 1 - major / 2) * unit) + 1;
            int64_t slope = (int64_t)(minor * unit) + 1;
            int64_t unguarded = guard == OPEN || major < guard ? 0 : major - guard;
            for (int64_t i = 0; i < unguarded; i++, along += ahead, error += slope) {
                int8_t *cell = cells + along + (error >> 32) * aside;
                *cell = crossed[(uint8_t)*cell];
            }
            for (int64_t i = unguarded; i < major; i++, along += ahead, error += slope) {
                int8_t *cell = cells + along + (error >> 32) * aside;
                if (guard != OPEN)
                    *cell = grazed[(uint8_t)*cell];
                else if (*cell > 0)
                    break;
                else if (*cell == 0)
                    *cell = -1;
            }
        }
        for (int64_t ray = 0; ray < count; ray++) {
            if (rays[ray][2] != OPEN) {
                int64_t at = start + (rays[ray][1] - row) * width + rays[ray][0] - column;
                int value = cells[at] + HIT < HIGHEST ? cells[at] + HIT : HIGHEST;
                cells[at] = value ? value : 1;
            }
        }
    }
}
