# For teams with work pools. Edit the pool, the paths and the schedule, then: prefect deploy --all
# The pool's workers need market-replay installed, and must see the config, the data and the run's folder.
name: market-replay

# There is no code to fetch. Relative paths among the parameters start from this folder.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"

deployments:
  - name: daily
    description: Ingest what changed, solve the market days that are not up to date, and update the report.
    entrypoint: _market_replay:backtest
    tags: [market-replay]
    parameters:
      config: configs/demo.toml
      out: runs/demo
    concurrency_limit: 1  # a second run into the folder would be refused, so it waits
    schedules:
      - cron: "0 6 * * *"
        timezone: America/Chicago
    work_pool:
      name: backtests
