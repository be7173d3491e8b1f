// Which points lie beyond which facets.
#include "kernels.h"

// Sets beyond[facet][point], and returns how many points lie beyond some facet.
KERNEL int64_t mark_beyond(int64_t facets, int64_t points, int64_t errors,
                           const double coefficients[facets * errors],
                           const double limits_mw[facets], const double errors_mw[points * errors],
                           bool beyond[facets * points]) {
    Lanes *block = calloc(errors + 1, sizeof(Lanes));
    if (!block) return NO_MEMORY;
    int64_t count = 0;
    for (int64_t first = 0; first < points; first += LANES) {
        int64_t width = points - first < LANES ? points - first : LANES;
        for (int64_t lane = 0; lane < width; lane++)
            for (int64_t e = 0; e < errors; e++)
                block[e][lane] = errors_mw[(first + lane) * errors + e];
        LaneMask some = {0};
        for (int64_t facet = 0; facet < facets; facet++) {
            Lanes level = {0};
            for (int64_t e = 0; e < errors; e++)
                level += coefficients[facet * errors + e] * block[e];
            LaneMask over = level > limits_mw[facet];
            some |= over;
            for (int64_t lane = 0; lane < width; lane++)
                beyond[facet * points + first + lane] = over[lane];
        }
        for (int64_t lane = 0; lane < width; lane++) count -= some[lane];
    }
    free(block);
    return count;
}
