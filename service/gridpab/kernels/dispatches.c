// The part of a dispatch's check that needs no flows: the reserves and the balances.
#include "kernels.h"

// Draws the levers of each point within their bounds, and then says whether it keeps every balance.
// A point that is not finite keeps none.
KERNEL int64_t keep_reserves(int64_t points, int64_t levers, int64_t inputs, int64_t islands,
                             const double lower_mw[levers], const double upper_mw[levers],
                             const double balance[islands * inputs],
                             const double deficit_mw[islands], double rounding_mw,
                             double points_mw[restrict points * inputs], bool balanced[points]) {
    for (int64_t at = 0; at < points; at++, points_mw += inputs) {
        for (int64_t j = 0; j < levers && j < inputs; j++)
            points_mw[j] = lesser(greater(points_mw[j], lower_mw[j]), upper_mw[j]);
        balanced[at] = true;
        for (int64_t island = 0; island < islands; island++) {
            const double *effects = balance + island * inputs;
            Lanes sums = {0};
            int64_t j = 0;
            for (; j + LANES <= inputs; j += LANES)
                sums += *(const Lanes *)(effects + j) * *(const Lanes *)(points_mw + j);
            double surplus_mw = sum_of(sums) - deficit_mw[island];
            for (; j < inputs; j++) surplus_mw += effects[j] * points_mw[j];
            balanced[at] &= fabs(surplus_mw) <= rounding_mw;
        }
    }
    return 0;
}
