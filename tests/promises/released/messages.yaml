# Written by a release. Never edit it.
network:
  network:
    requires: [buses]
    types:
      meta: ['null', object]
      schema: [integer]
      name: [string]
      base_mva: [number]
      buses: [list of object]
      branches: [list of object]
      generators: [list of object]
      injections: [list of object]
      notes: [list of string]
    defaults: {schema: '1', name: '""', base_mva: '100.0'}
  network.schema values: [1]
  network.buses[]:
    requires: [id]
    types:
      meta: ['null', object]
      id: [integer, string]
      name: [string]
      load_mw: [number]
      shunt_mw: [number]
      reference: [boolean]
      in_service: [boolean]
    defaults: {name: '""', load_mw: '0.0', shunt_mw: '0.0', reference: 'false', in_service: 'true'}
  network.branches[]:
    requires: [id, from_bus, to_bus, reactance_pu]
    types:
      meta: ['null', object]
      id: [string]
      name: [string]
      from_bus: [integer, string]
      to_bus: [integer, string]
      reactance_pu: [number]
      tap: [number]
      shift_deg: [number]
      rating_mw: [number]
      emergency_rating_mw: [number]
      in_service: [boolean]
    defaults: {name: '""', tap: '1.0', shift_deg: '0.0', rating_mw: '0.0', emergency_rating_mw: '0.0',
      in_service: 'true'}
  network.generators[]:
    requires: [id, bus]
    types:
      meta: ['null', object]
      id: [string]
      name: [string]
      bus: [integer, string]
      kind: [string]
      p_mw: [number]
      min_mw: ['null', number]
      max_mw: ['null', number]
      cost_per_mwh: ['null', number]
      in_service: [boolean]
    defaults: {name: '""', kind: '"unit"', p_mw: '0.0', in_service: 'true'}
  network.generators[].kind values: [unit, renewable, storage, external]
  network.injections[]:
    requires: [id, bus, p_mw]
    types:
      meta: ['null', object]
      id: [string]
      name: [string]
      bus: [integer, string]
      p_mw: [number]
    defaults: {name: '""'}
base_point:
  base_point:
    requires: [interval_start, interval_s, units, plants]
    types:
      meta: ['null', object]
      schema: [integer]
      interval_start: [date-time]
      interval_s: [integer]
      revision: [integer]
      units: [list of object]
      plants: [list of object]
      loads: [list of object, 'null']
      load_scale: ['null', number]
      outages: [list of string]
      contingencies: [anything, 'null']
      ratings: [list of object]
      interfaces: [list of object]
      redispatch_budget: ['null', number]
    defaults: {schema: '1', revision: '0'}
  base_point.schema values: [1]
  base_point.units[]:
    requires: [id, p_mw, reserve_up_mw, reserve_down_mw]
    types:
      meta: ['null', object]
      id: [string]
      bus: [integer, 'null', string]
      p_mw: [number]
      reserve_up_mw: [number]
      reserve_down_mw: [number]
      min_mw: ['null', number]
      max_mw: ['null', number]
      ramp_up_mw_per_min: ['null', number]
      ramp_down_mw_per_min: ['null', number]
      cost_up_per_mw: ['null', number]
      cost_down_per_mw: ['null', number]
  base_point.plants[]:
    requires: [id, forecast_mw]
    types:
      meta: ['null', object]
      id: [string]
      bus: [integer, 'null', string]
      forecast_mw: [number]
      capacity_mw: ['null', number]
  base_point.loads[]:
    requires: [bus, p_mw]
    types:
      meta: ['null', object]
      bus: [integer, string]
      p_mw: [number]
  base_point.ratings[]:
    requires: [branch]
    types:
      meta: ['null', object]
      branch: [string]
      rating_mw: ['null', number]
      emergency_rating_mw: ['null', number]
  base_point.interfaces[]:
    requires: [id, branches]
    types:
      meta: ['null', object]
      id: [string]
      branches: [list of object]
      min_mw: ['null', number]
      max_mw: ['null', number]
  base_point.interfaces[].branches[]:
    requires: [branch]
    types:
      meta: ['null', object]
      branch: [string]
      weight: [number]
    defaults: {weight: '1.0'}
odps:
  odps:
    requires: [plants, times]
    types:
      meta: ['null', object]
      schema: [integer]
      plants: [list of string]
      times: [list of date-time]
      error_mw: [list of list of null, list of list of number, 'null']
      actual_mw: [list of list of null, list of list of number, 'null']
      forecast_mw: [list of list of null, list of list of number, 'null']
      quality: [list of anything, list of list of anything, 'null']
    defaults: {schema: '1'}
  odps.schema values: [1]
  odps.quality[] values: [good, suspect, invalid, bad]
  odps.quality[][] values: [good, suspect, invalid, bad]
boundaries:
  boundaries:
    always: [id, area, interval_start, interval_s, revision, base_point_revision, method, complete, plants,
      boundaries, odps, region_empty, forecast_violation_mw, mismatch_mw, timing]
    types: {schema: integer, id: string, area: string, interval_start: date-time, interval_s: integer,
      revision: integer, base_point_revision: integer, method: string, complete: boolean, plants: list
        of string, boundaries: list of object, odps: object, region_empty: boolean, forecast_violation_mw: number,
      mismatch_mw: number, contingencies_evaluated: integer, contingencies_not_evaluated: list of object,
      warnings: list of string, timing: object, effort: object, do_not_exceed: null or object, confidence: null
        or object}
  boundaries.schema values: [1]
  boundaries.method values: [facets, milp, full]
  boundaries.boundaries[]:
    always: [id, coefficients, limit_mw, cause, limits]
    types: {id: string, coefficients: list of number, limit_mw: number, cause: string, limits: list of
        object, reserves_omitted: integer, excludes: integer, newly_excludes: integer, never_active: boolean,
      proven_optimal: boolean or null, stability: null or number}
  boundaries.boundaries[].limits[]:
    always: [kind, id, direction, relief_mw_per_mw]
    types: {kind: string, id: string, direction: string, contingency: null or string, relief_mw_per_mw: number}
  boundaries.boundaries[].limits[].kind values: [branch, reserve, interface, budget]
  boundaries.boundaries[].limits[].direction values: [forward, reverse, up, down]
  boundaries.odps:
    always: [total, outside]
    types: {total: integer, outside: integer, undecided: integer, left_out: integer}
  boundaries.contingencies_not_evaluated[]:
    always: [id, reason]
    types: {id: string, reason: string}
  boundaries.timing:
    always: [solve_s]
    types: {solve_s: number}
  boundaries.effort:
    always: []
    types: {lps: integer, points_reused: integer, facets_reused: integer, factorisation_reused: boolean}
  boundaries.do_not_exceed:
    always: [exists]
    types: {exists: boolean, reason: null or string, lower_mw: list of number, upper_mw: list of number,
      share_covered: null or number, contains_forecast: boolean or null, complete: boolean, note: null
        or string}
  boundaries.confidence:
    always: [share_outside, share_outside_low, share_outside_high]
    types: {share_outside: number, share_outside_low: number, share_outside_high: number, level: number,
      miss_rate: null or number, block_points: integer, note: null or string}
alert:
  alert:
    always: [id, episode, area, kind, state, severity, summary, observed_at, raised_at]
    types: {schema: integer, id: string, episode: string, area: string, kind: string, state: string, severity: string,
      summary: string, observed_at: date-time, raised_at: date-time, interval_start: date-time or null,
      late: boolean, violation_mw: null or number, boundary: null or object, plants: list of string or
        null, error_mw: list of number or null, advice: null or object, share_outside: null or number}
  alert.schema values: [1]
  alert.kind values: [outside_region, forecast_outside, share_outside, stale_base_point, stale_network,
    stale_telemetry, check_failed, solve_failed, solve_incomplete]
  alert.state values: [raised, updated, cleared]
  alert.severity values: [warning, critical]
  alert.boundary:
    always: [id, coefficients, limit_mw, cause, limits]
    types: {id: string, coefficients: list of number, limit_mw: number, cause: string, limits: list of
        object, reserves_omitted: integer, excludes: integer, newly_excludes: integer, never_active: boolean,
      proven_optimal: boolean or null, stability: null or number}
  alert.boundary.limits[]:
    always: [kind, id, direction, relief_mw_per_mw]
    types: {kind: string, id: string, direction: string, contingency: null or string, relief_mw_per_mw: number}
  alert.boundary.limits[].kind values: [branch, reserve, interface, budget]
  alert.boundary.limits[].direction values: [forward, reverse, up, down]
  alert.advice:
    always: [summary]
    types: {summary: string, curtail_mw: object, missing: list of object, complete: boolean}
  alert.advice.missing[]:
    always: [kind, id, direction, mw]
    types: {kind: string, id: string, direction: string, contingency: null or string, mw: number}
  alert.advice.missing[].kind values: [branch, reserve, interface, budget, supply]
  alert.advice.missing[].direction values: [forward, reverse, up, down]
rejection:
  rejection:
    always: [id, area, routing_key, faults]
    types: {schema: integer, id: string, area: string, routing_key: string, message_id: null or string,
      partial: boolean, faults: list of object}
  rejection.schema values: [1]
  rejection.faults[]:
    always: [field, reason]
    types: {field: string, reason: string}
