# Deployments for a Prefect work pool, as an alternative to `terrain schedule`.
# The workers need crc-terrain installed, and the paths below mounted. Give them
# TERRAIN_WEBHOOK_URL (see terrain-build.env) to be told of a run that fails or is held.
#
#   prefect work-pool create --type process terrain
#   prefect deploy --all --prefect-file configs/prefect.yaml
#   prefect worker start --pool terrain
name: crc-terrain

pull:
  # Prefect puts this folder on the import path: it must not have a flows/ or pipelines/ of its own.
  - prefect.deployments.steps.set_working_directory:
      directory: /srv/terrain

deployments:
  - name: nightly-build
    entrypoint: flows.build.build_flow
    parameters:
      recipe: /srv/terrain/recipe.toml
    schedules:
      - cron: "0 2 * * *"
        timezone: America/Toronto
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW
    work_pool:
      name: terrain

  - name: weekly-verify
    entrypoint: flows.maintain.verify_flow
    parameters:
      path: /srv/terrain/db
    schedules:
      - cron: "0 6 * * 0"
        timezone: America/Toronto
    work_pool:
      name: terrain
