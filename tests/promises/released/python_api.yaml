# Written by a release. Never edit it.
BasePoint:
  by position: {}
  by name: [meta, schema, interval_start, interval_s, revision, units, plants, loads, load_scale, outages,
    contingencies, ratings, interfaces, redispatch_budget]
  requires: [interval_start, interval_s, units, plants]
  defaults: {meta: None, schema: '1', revision: '0', loads: None, load_scale: None, outages: <factory>,
    contingencies: None, ratings: <factory>, interfaces: <factory>, redispatch_budget: None}
  has: [meta, schema_version, interval_start, interval_s, revision, units, plants, loads, load_scale,
    outages, contingencies, ratings, interfaces, redispatch_budget]
  units has: [meta, id, bus, p_mw, reserve_up_mw, reserve_down_mw, min_mw, max_mw, ramp_up_mw_per_min,
    ramp_down_mw_per_min, cost_up_per_mw, cost_down_per_mw]
  plants has: [meta, id, bus, forecast_mw, capacity_mw]
  loads has: [meta, bus, p_mw]
  contingencies has: [meta, id, branches]
  ratings has: [meta, branch, rating_mw, emergency_rating_mw]
  interfaces has: [meta, id, branches, min_mw, max_mw]
  interfaces.branches has: [meta, branch, weight]
  is a: [BaseModel]
Boundary:
  by position: {}
  by name: [id, coefficients, limit_mw, cause, limits, reserves_omitted, excludes, newly_excludes, never_active,
    proven_optimal, stability]
  requires: [id, coefficients, limit_mw, cause, limits]
  defaults: {reserves_omitted: '0', excludes: '0', newly_excludes: '0', never_active: 'False', proven_optimal: None,
    stability: None}
  has: [id, coefficients, limit_mw, cause, limits, reserves_omitted, excludes, newly_excludes, never_active,
    proven_optimal, stability]
  limits has: [kind, id, direction, contingency, relief_mw_per_mw]
  is a: [BaseModel]
BoundarySet:
  by position: {}
  by name: [schema, id, area, interval_start, interval_s, revision, base_point_revision, method, complete,
    plants, boundaries, odps, region_empty, forecast_violation_mw, mismatch_mw, contingencies_evaluated,
    contingencies_not_evaluated, warnings, timing, effort, do_not_exceed, confidence]
  requires: [id, area, interval_start, interval_s, revision, base_point_revision, method, complete, plants,
    boundaries, odps, region_empty, forecast_violation_mw, mismatch_mw, timing]
  defaults: {schema: '1', contingencies_evaluated: '0', contingencies_not_evaluated: <factory>, warnings: <factory>,
    effort: Effort(), do_not_exceed: None, confidence: None}
  has: [schema_version, id, area, interval_start, interval_s, revision, base_point_revision, method, complete,
    plants, boundaries, odps, region_empty, forecast_violation_mw, mismatch_mw, contingencies_evaluated,
    contingencies_not_evaluated, warnings, timing, effort, do_not_exceed, confidence]
  boundaries holds: Boundary
  odps has: [total, outside, undecided, left_out]
  contingencies_not_evaluated has: [id, reason]
  timing has: [solve_s]
  effort has: [lps, points_reused, facets_reused, factorisation_reused]
  do_not_exceed has: [exists, reason, lower_mw, upper_mw, share_covered, contains_forecast, complete,
    note]
  confidence has: [share_outside, share_outside_low, share_outside_high, level, miss_rate, block_points,
    note]
  is a: [BaseModel]
Fault:
  by position: {field: 0, reason: 1}
  by name: [field, reason]
  requires: [field, reason]
  defaults: {}
  has: [field, reason]
  is a: [dataclass]
InputError:
  by position: {faults: 0}
  by name: [faults]
  requires: [faults]
  defaults: {}
  is a: [ValueError, Exception, BaseException]
InputError.of:
  by position: {field: 0, reason: 1}
  by name: [field, reason]
  requires: [field, reason]
  defaults: {}
Margin:
  by position: {up_mw: 0, down_mw: 1, boundary: 2}
  by name: [up_mw, down_mw, boundary]
  requires: [up_mw, down_mw, boundary]
  defaults: {}
  has: [up_mw, down_mw, boundary]
  boundary holds: Boundary
  is a: [dataclass]
Network:
  by position: {}
  by name: [meta, schema, name, base_mva, buses, branches, generators, injections, notes]
  requires: [buses]
  defaults: {meta: None, schema: '1', name: '''''', base_mva: '100.0', branches: <factory>, generators: <factory>,
    injections: <factory>, notes: <factory>}
  has: [meta, schema_version, name, base_mva, buses, branches, generators, injections, notes]
  buses has: [meta, id, name, load_mw, shunt_mw, reference, in_service]
  branches has: [meta, id, name, from_bus, to_bus, reactance_pu, tap, shift_deg, rating_mw, emergency_rating_mw,
    in_service]
  generators has: [meta, id, name, bus, kind, p_mw, min_mw, max_mw, cost_per_mwh, in_service]
  injections has: [meta, id, name, bus, p_mw]
  is a: [BaseModel]
OdpTable:
  by position: {plants: 0, times: 1, values_mw: 2, holds_actuals: 3, rows: 4, left_out: 5, warnings: 6,
    from_actuals: 7}
  by name: [plants, times, values_mw, holds_actuals, rows, left_out, warnings, from_actuals]
  requires: [plants, times, values_mw, holds_actuals, rows, left_out, warnings]
  defaults: {from_actuals: 'False'}
  has: [plants, times, values_mw, holds_actuals, rows, left_out, warnings, from_actuals]
  is a: [dataclass]
Options:
  by position: {}
  by name: [method, parts, deadline_s, dne, confidence]
  requires: []
  defaults: {method: '''facets''', parts: '1', deadline_s: None, dne: 'False', confidence: 'True'}
  has: [method, parts, deadline_s, dne, confidence]
  is a: [dataclass]
Result:
  by position: {boundary_set: 0, outside_rows: 1, undecided_rows: 2, errors_mw: 3, rows: 4}
  by name: [boundary_set, outside_rows, undecided_rows, errors_mw, rows]
  requires: [boundary_set, outside_rows, undecided_rows, errors_mw]
  defaults: {rows: None}
  has: [boundary_set, outside_rows, undecided_rows, errors_mw, rows]
  boundary_set holds: BoundarySet
  is a: [dataclass]
SolveError:
  is a: [RuntimeError, Exception, BaseException]
Solver:
  by position: {network: 0}
  by name: [network, mismatch_limit]
  requires: [network]
  defaults: {mismatch_limit: '0.05'}
  is a: []
Solver.validate:
  by position: {self: 0, base_point: 1}
  by name: [self, base_point]
  requires: [self, base_point]
  defaults: {}
Solver.solve:
  by position: {self: 0, base_point: 1, errors_mw: 2, options: 3}
  by name: [self, base_point, errors_mw, options, live, pinned_mw, executor]
  requires: [self, base_point, errors_mw]
  defaults: {options: Options(), live: None, pinned_mw: None, executor: None}
Solver.check:
  by position: {self: 0, base_point: 1, errors_mw: 2}
  by name: [self, base_point, errors_mw]
  requires: [self, base_point, errors_mw]
  defaults: {}
Solver.margin:
  by position: {self: 0, base_point: 1, error_mw: 2}
  by name: [self, base_point, error_mw]
  requires: [self, base_point, error_mw]
  defaults: {}
Solver.outline:
  by position: {self: 0, base_point: 1, origin_mw: 2, axes_mw: 3, half_width_mw: 4}
  by name: [self, base_point, origin_mw, axes_mw, half_width_mw]
  requires: [self, base_point, origin_mw, axes_mw, half_width_mw]
  defaults: {}
TableOptions:
  by position: {}
  by name: [actuals, forecasts, encoding, separator, decimal, sheet, time_column, date_order, timezone,
    repeated_hour, period_minutes, forecast_period_minutes]
  requires: []
  defaults: {actuals: 'False', forecasts: None, encoding: None, separator: None, decimal: None, sheet: None,
    time_column: None, date_order: None, timezone: None, repeated_hour: None, period_minutes: None, forecast_period_minutes: None}
  has: [actuals, forecasts, encoding, separator, decimal, sheet, time_column, date_order, timezone, repeated_hour,
    period_minutes, forecast_period_minutes]
  is a: [dataclass]
Verdict:
  by position: {outside: 0, violation_mw: 1, boundary: 2, advice: 3, warnings: 4}
  by name: [outside, violation_mw, boundary, advice, warnings]
  requires: [outside]
  defaults: {violation_mw: '0.0', boundary: None, advice: None, warnings: ()}
  has: [outside, violation_mw, boundary, advice, warnings]
  boundary holds: Boundary
  advice has: [summary, curtail_mw, missing, complete]
  advice.missing has: [kind, id, direction, contingency, mw]
  is a: [dataclass]
compute:
  by position: {network: 0, base_point: 1, odps: 2, options: 3}
  by name: [network, base_point, odps, options, table_options, mismatch_limit]
  requires: [network, base_point, odps]
  defaults: {options: Options(), table_options: TableOptions(), mismatch_limit: '0.05'}
read_base_point:
  by position: {path: 0}
  by name: [path]
  requires: [path]
  defaults: {}
read_network:
  by position: {source: 0}
  by name: [source]
  requires: [source]
  defaults: {}
read_odps:
  by position: {path: 0, base_point: 1, options: 2}
  by name: [path, base_point, options]
  requires: [path]
  defaults: {base_point: None, options: TableOptions()}
