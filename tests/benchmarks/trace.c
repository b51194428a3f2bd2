/* The loop of procs/nodes/mapper/occupancy/rays.py `trace`, for comparison. The benchmark defines its constants. */
#include <stdint.h>
#include <stdlib.h>

void trace(int8_t *restrict cells, int64_t width, int64_t start, int64_t column, int64_t row,
           const int32_t (*restrict rays)[3], int64_t count, int64_t repeats)
{
    static const int8_t hit[] = {AFTER_HIT_VALUES}, crossed[] = {AFTER_CROSSING_VALUES}, grazed[] = {AFTER_GRAZING_VALUES};
    static const int8_t inferred[] = {AFTER_INFERENCE_VALUES}, silent[] = {AFTER_SILENCE_VALUES};
    int32_t hits[count][2];
    while (repeats--) {
        for (int64_t ray = 0; ray < count; ray++) {
            hits[ray][0] = start + (rays[ray][1] - row) * width + rays[ray][0] - column;
            hits[ray][1] = hit[(uint8_t)cells[hits[ray][0]]];
        }
        for (int64_t ray = 0; ray < count; ray++) {
            int64_t across = rays[ray][0] - column, up = rays[ray][1] - row, guard = rays[ray][2];
            if (guard == BETWEEN) {
                cells[hits[ray][0]] = inferred[(uint8_t)cells[hits[ray][0]]];
                continue;
            }
            int64_t major = llabs(across), minor = llabs(up);
            int64_t ahead = across > 0 ? 1 : -1, aside = up > 0 ? width : -width;
            if (minor > major) {
                int64_t length = major, step = ahead;
                major = minor, minor = length, ahead = aside, aside = step;
            }
            double unit = 4294967296.0 / (major ? major : 1);
            int64_t along = start, error = (int64_t)((major - 1 - major / 2) * unit) + 1;
            int64_t slope = (int64_t)(minor * unit) + 1;
            int64_t unguarded = guard < 0 || major < guard ? 0 : major - guard;
            for (int64_t i = 0; i < unguarded; i++, along += ahead, error += slope) {
                int8_t *cell = cells + along + (error >> 32) * aside;
                *cell = crossed[(uint8_t)*cell];
            }
            for (int64_t i = unguarded; i < major; i++, along += ahead, error += slope) {
                int8_t *cell = cells + along + (error >> 32) * aside;
                int8_t value = *cell;
                if (guard >= 0)
                    *cell = grazed[(uint8_t)value];
                else if ((0 < value && value < MOVABLE) || value == DRAWN || (value == 0 && guard == SILENT))
                    break;
                else {
                    *cell = silent[(uint8_t)value];
                    if (value > 0)
                        guard = SILENT;
                }
            }
        }
        for (int64_t ray = 0; ray < count; ray++)
            if (rays[ray][2] >= 0)
                cells[hits[ray][0]] = hits[ray][1];
    }
}
