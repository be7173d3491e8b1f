// Which points lie beyond which facets.
#include "kernels.h"

// A sum must wait for its last term, so several are formed side by side.
#define AT_ONCE 4

// Sets beyond[facet][point], and returns how many points lie beyond some facet.
KERNEL int64_t mark_beyond(int64_t facets, int64_t points, int64_t errors,
                           const double coefficients[facets * errors],
                           const double limits_mw[facets], const double errors_mw[points * errors],
                           bool beyond[facets * points]) {
    int64_t width = whole_lanes(facets);
    double *by_error = calloc(width * (errors + 1) + 1, sizeof(double));
    if (!by_error) return NO_MEMORY;
    double *limits = memcpy(by_error + width * errors, limits_mw, facets * sizeof(double));
    for (int64_t facet = 0; facet < facets; facet++)
        for (int64_t e = 0; e < errors; e++)
            by_error[e * width + facet] = coefficients[facet * errors + e];
    memset(beyond, 0, facets * points);
    int64_t count = 0;
    for (int64_t first = 0; first < points; first += AT_ONCE) {
        int64_t at[AT_ONCE];
        LaneMask some[AT_ONCE] = {0};
        for (int i = 0; i < AT_ONCE; i++) at[i] = first + i < points ? first + i : first;
        for (int64_t facet = 0; facet < facets; facet += LANES) {
            Lanes level[AT_ONCE] = {0}, limit = *(Lanes *)(limits + facet);
            for (int64_t e = 0; e < errors; e++)
                for (int i = 0; i < AT_ONCE; i++)
                    level[i] +=
                        errors_mw[at[i] * errors + e] * *(Lanes *)(by_error + e * width + facet);
            LaneMask over = {0};
            for (int i = 0; i < AT_ONCE; i++) over |= level[i] > limit, some[i] |= level[i] > limit;
            if (!any_of(over)) continue;
            for (int lane = 0; lane < LANES && facet + lane < facets; lane++)
                for (int i = 0; i < AT_ONCE; i++)
                    beyond[(facet + lane) * points + at[i]] = level[i][lane] > limit[lane];
        }
        for (int i = 0; i < AT_ONCE && first + i < points; i++) count += any_of(some[i]);
    }
    free(by_error);
    return count;
}
