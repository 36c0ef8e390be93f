# For a FreeBSD agent with the local backend, where `image` names the shell.
labels:
  platform: freebsd/amd64

when:
  # For the daily rebuild of what is outdated, add a cron job with the schedule @daily in the repository's settings.
  - event: [push, manual, cron]
    evaluate: CI_COMMIT_BRANCH == CI_REPO_DEFAULT_BRANCH

steps:
  - name: dbuild
    image: sh
    environment:
      # Where the dbuild executables and their checksums are.
      DBUILD_URL: '@URL@'
      # Allow both secrets for the events push, cron and manual. Otherwise such a run fails before it starts.
      GITHUB_TOKEN:
        from_secret: GITHUB_TOKEN
      GITHUB_ACTOR:
        from_secret: GITHUB_ACTOR
    commands:
      - |
        @FETCH@
        # A manual run with the variable ROLLBACK set to a variant's tag puts that variant's previous release back.
        if [ -n "$(printenv ROLLBACK)" ]; then exec "$dbuild" rollback --yes --variant "$(printenv ROLLBACK)"; fi
        if [ "$(id -u)" = 0 ]; then "$dbuild" ci-prepare --yes; else doas "$dbuild" ci-prepare --yes; fi
        if [ "$(printenv CI_PIPELINE_EVENT)" = cron ]; then set -- --if-outdated --thorough; else set --; fi
        "$dbuild" ci-run "$@"
