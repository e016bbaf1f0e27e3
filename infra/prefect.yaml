# The deployment for a Prefect work pool, in place of `husid serve`:
#   prefect deploy --prefect-file infra/prefect.yaml --name nightly
# The pool's workers need Husid installed, and the settings file at the path below.
name: husid
pull: []
deployments:
  - name: nightly
    entrypoint: husid_flows.flow.rebuild
    parameters:
      settings_file: /study/husid.toml
    schedules:
      - cron: "0 3 * * *"
        timezone: UTC
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: husid
