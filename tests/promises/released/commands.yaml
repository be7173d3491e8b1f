# Written by a release. Never edit it.
gridpab:
  requires: []
  --help:
    takes: [none]
  --version:
    takes: [none]
compute:
  requires: [--network, --base-point, --odps]
  --help:
    takes: [none]
  --network:
    takes: [one]
  --base-point:
    takes: [one]
  --odps:
    takes: [one]
  --method:
    takes: [one]
    choices: [facets, milp, full]
    default: facets
  --parts:
    takes: [one]
  --deadline:
    takes: [one]
  --dne:
    takes: [none]
  --json:
    takes: [none]
  --plot:
    takes: [one]
  --mismatch-limit:
    takes: [one]
    default: 0.05
  --actuals:
    takes: [none]
  --forecasts:
    takes: [one]
  --encoding:
    takes: [one]
  --separator:
    takes: [one]
  --decimal:
    takes: [one]
  --sheet:
    takes: [one]
  --time-column:
    takes: [one]
  --date-order:
    takes: [one]
    choices: [dmy, mdy]
  --timezone:
    takes: [one]
  --repeated-hour:
    takes: [one]
    choices: [first, second]
  --period-minutes:
    takes: [one]
  --forecast-period-minutes:
    takes: [one]
serve:
  requires: [--area, --state-dir]
  --help:
    takes: [none]
  --amqp-url:
    takes: [one]
    variable: GRIDPAB_AMQP_URL
  --area:
    takes: [one]
    variable: GRIDPAB_AREA
  --exchange:
    takes: [one]
    default: gridpab
    variable: GRIDPAB_EXCHANGE
  --amqp-url-file:
    takes: [one]
    variable: GRIDPAB_AMQP_URL_FILE
  --amqp-password-file:
    takes: [one]
    variable: GRIDPAB_AMQP_PASSWORD_FILE
  --tls-ca-file:
    takes: [one]
    variable: GRIDPAB_TLS_CA_FILE
  --tls-cert-file:
    takes: [one]
    variable: GRIDPAB_TLS_CERT_FILE
  --tls-key-file:
    takes: [one]
    variable: GRIDPAB_TLS_KEY_FILE
  --state-dir:
    takes: [one]
    variable: GRIDPAB_STATE_DIR
  --network:
    takes: [one]
    variable: GRIDPAB_NETWORK
  --instance:
    takes: [one]
    default: main
    variable: GRIDPAB_INSTANCE
  --http:
    takes: [one]
    default: 127.0.0.1:8080
    variable: GRIDPAB_HTTP
  --log-level:
    takes: [one]
    choices: [debug, info, warning, error]
    default: info
    variable: GRIDPAB_LOG_LEVEL
  --log-format:
    takes: [one]
    choices: [json, text]
    default: json
    variable: GRIDPAB_LOG_FORMAT
  --window:
    takes: [one]
    default: 10000
    variable: GRIDPAB_WINDOW
  --method:
    takes: [one]
    choices: [facets, milp, full]
    default: facets
    variable: GRIDPAB_METHOD
  --parts:
    takes: [one]
    default: 1
    variable: GRIDPAB_PARTS
  --deadline:
    takes: [one]
    default: 60
    variable: GRIDPAB_DEADLINE
  --mismatch-limit:
    takes: [one]
    default: 0.05
    variable: GRIDPAB_MISMATCH_LIMIT
  --refresh:
    takes: [one]
    default: 0.25
    variable: GRIDPAB_REFRESH
  --workers:
    takes: [one]
    default: 2
    variable: GRIDPAB_WORKERS
  --dask-scheduler:
    takes: [one]
    variable: GRIDPAB_DASK_SCHEDULER
  --dne:
    takes: [none, one]
    choices: ['true', 'false']
    default: 'false'
    variable: GRIDPAB_DNE
  --deadband:
    takes: [one]
    default: 1
    variable: GRIDPAB_DEADBAND
  --on-delay:
    takes: [one]
    default: 0
    variable: GRIDPAB_ON_DELAY
  --off-delay:
    takes: [one]
    default: 0
    variable: GRIDPAB_OFF_DELAY
  --share-threshold:
    takes: [one]
    default: 0.25
    variable: GRIDPAB_SHARE_THRESHOLD
  --stale-telemetry:
    takes: [one]
    default: two intervals
    variable: GRIDPAB_STALE_TELEMETRY
  --stale-base-point:
    takes: [one]
    default: 60
    variable: GRIDPAB_STALE_BASE_POINT
demo:
  requires: []
  --help:
    takes: [none]
  --start:
    takes: [one]
  --hours:
    takes: [one]
    default: 6
  --plot:
    takes: [one]
    default: gridpab-demo.png
  --feed:
    takes: [none]
  --pace:
    takes: [one]
    default: 10
  --amqp-url:
    takes: [one]
    variable: GRIDPAB_AMQP_URL
  --exchange:
    takes: [one]
    default: gridpab
    variable: GRIDPAB_EXCHANGE
  --amqp-url-file:
    takes: [one]
    variable: GRIDPAB_AMQP_URL_FILE
  --amqp-password-file:
    takes: [one]
    variable: GRIDPAB_AMQP_PASSWORD_FILE
  --tls-ca-file:
    takes: [one]
    variable: GRIDPAB_TLS_CA_FILE
  --tls-cert-file:
    takes: [one]
    variable: GRIDPAB_TLS_CERT_FILE
  --tls-key-file:
    takes: [one]
    variable: GRIDPAB_TLS_KEY_FILE
  --area:
    takes: [one]
    default: demo
inspect:
  requires: [argument 1]
  --help:
    takes: [none]
  --list:
    takes: [one]
    choices: [buses, branches, unrated, generators, injections]
  --json:
    takes: [none]
  --starter:
    takes: [one]
  --plants:
    takes: [one]
  --force:
    takes: [none]
send:
  requires: [--area]
  --help:
    takes: [none]
  --network:
    takes: [one]
  --base-point:
    takes: [one, several]
  --odps:
    takes: [one]
  --before:
    takes: [one]
  --step:
    takes: [one]
    default: 300
  --actuals:
    takes: [none]
  --forecasts:
    takes: [one]
  --encoding:
    takes: [one]
  --separator:
    takes: [one]
  --decimal:
    takes: [one]
  --sheet:
    takes: [one]
  --time-column:
    takes: [one]
  --date-order:
    takes: [one]
    choices: [dmy, mdy]
  --timezone:
    takes: [one]
  --repeated-hour:
    takes: [one]
    choices: [first, second]
  --period-minutes:
    takes: [one]
  --forecast-period-minutes:
    takes: [one]
  --amqp-url:
    takes: [one]
    variable: GRIDPAB_AMQP_URL
  --area:
    takes: [one]
    variable: GRIDPAB_AREA
  --exchange:
    takes: [one]
    default: gridpab
    variable: GRIDPAB_EXCHANGE
  --amqp-url-file:
    takes: [one]
    variable: GRIDPAB_AMQP_URL_FILE
  --amqp-password-file:
    takes: [one]
    variable: GRIDPAB_AMQP_PASSWORD_FILE
  --tls-ca-file:
    takes: [one]
    variable: GRIDPAB_TLS_CA_FILE
  --tls-cert-file:
    takes: [one]
    variable: GRIDPAB_TLS_CERT_FILE
  --tls-key-file:
    takes: [one]
    variable: GRIDPAB_TLS_KEY_FILE
watch:
  requires: [--area]
  --help:
    takes: [none]
  --kind:
    takes: [one]
    choices: [boundaries, alert, rejection]
  --json:
    takes: [none]
  --count:
    takes: [one]
  --timeout:
    takes: [one]
  --amqp-url:
    takes: [one]
    variable: GRIDPAB_AMQP_URL
  --area:
    takes: [one]
    variable: GRIDPAB_AREA
  --exchange:
    takes: [one]
    default: gridpab
    variable: GRIDPAB_EXCHANGE
  --amqp-url-file:
    takes: [one]
    variable: GRIDPAB_AMQP_URL_FILE
  --amqp-password-file:
    takes: [one]
    variable: GRIDPAB_AMQP_PASSWORD_FILE
  --tls-ca-file:
    takes: [one]
    variable: GRIDPAB_TLS_CA_FILE
  --tls-cert-file:
    takes: [one]
    variable: GRIDPAB_TLS_CERT_FILE
  --tls-key-file:
    takes: [one]
    variable: GRIDPAB_TLS_KEY_FILE
backtest:
  requires: []
  --help:
    takes: [none]
  --out:
    takes: [one]
    default: gridpab-backtest
  --window:
    takes: [one]
    default: 10000
  --mismatch-limit:
    takes: [one]
    default: 0.05
  --workers:
    takes: [one]
    default: 2
  --network:
    takes: [one]
  --base-points:
    takes: [one]
  --odps:
    takes: [one]
  --rts-gmlc:
    takes: [one]
  --days:
    takes: [one]
  --actuals:
    takes: [none]
  --forecasts:
    takes: [one]
  --encoding:
    takes: [one]
  --separator:
    takes: [one]
  --decimal:
    takes: [one]
  --sheet:
    takes: [one]
  --time-column:
    takes: [one]
  --date-order:
    takes: [one]
    choices: [dmy, mdy]
  --timezone:
    takes: [one]
  --repeated-hour:
    takes: [one]
    choices: [first, second]
  --period-minutes:
    takes: [one]
  --forecast-period-minutes:
    takes: [one]
