// Which branches are limited after which contingencies. model/outage_limits.py packs the arrays.
#pragma once
#include "outage_screen.h"
#include "sorted.h"

enum Scope { MONITORED_BRANCHES, LISTED_BRANCHES, NO_BRANCH };

// `listed` and `cut_off` hold contingency * branches + branch.
typedef struct {
    int64_t branches;
    const bool *monitored;
    const uint8_t *scope;
    Sorted listed, cut_off;
} Monitoring;

static inline bool is_limited(const Monitoring *m, int64_t contingency, int64_t branch) {
    int64_t pair = contingency * m->branches + branch;
    if (m->scope[contingency] == NO_BRANCH || holds(m->cut_off, pair)) return false;
    return m->scope[contingency] == LISTED_BRANCHES ? holds(m->listed, pair) : m->monitored[branch];
}
