// Keeps forecast errors within what the plants can give.
#include "kernels.h"

// NaN stays NaN.
KERNEL int64_t clip_points(int64_t points, int64_t errors, const double errors_mw[points * errors],
                           const double low_mw[restrict errors],
                           const double high_mw[restrict errors],
                           double clipped_mw[restrict points * errors]) {
    for (int64_t point = 0; point < points; point++, errors_mw += errors, clipped_mw += errors)
        for (int64_t e = 0; e < errors; e++)
            clipped_mw[e] = lesser(high_mw[e], greater(low_mw[e], errors_mw[e]));
    return 0;
}
